features:
  table: features.csv
  where: {dataset: 2}
  templates: {subject: 'row-{row}'} # No ids are published, so one person may count as several.
  constants: {task: finger_tapping, side: unknown}
  ignore: filename
  scores:
    label: {rater: pdmot}
