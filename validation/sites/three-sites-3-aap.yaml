features:
  table: features.csv
  where: {dataset: 3}
  columns: {diagnosis: label} # At this site the label is no score.
  templates: {subject: 'row-{row}'} # No ids are published, so one person may count as several.
  constants: {task: finger_tapping, side: unknown}
  ignore: filename
