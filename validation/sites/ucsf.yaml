recordings:
  table: labels.csv
  columns: {subject: pidn, medication: state}
  # The frame size is not published: this one is assumed.
  constants: {task: finger_tapping, side: both, width: 1920, height: 1080, rater: ucsf}
  scores:
    item_3_4_right: {side: right}
    item_3_4_left: {side: left}
  missing_values: [-2, -99]
