recordings:
  table: labels.csv
  columns: {side: hand}
  # The score sheet is headed "Open-close", though the source's README says finger tapping.
  constants: {task: hand_movements, signal_unit: share of its range}
  scores: [rater1, rater2, rater3]
