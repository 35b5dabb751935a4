features:
  table: features.csv
  where: {dataset: 1}
  columns: {file: filename}
  patterns:
    file:
      - '^(?P<subject>NIH[^-]*).*-(?P<side>left|right)'
      - '(?P<subject>[^-]+)-[^-]+-(?P<side>left|right)[^-]*$'
  constants: {task: finger_tapping}
  scores:
    label: {rater: park_median}
raters: {park_median: average}
