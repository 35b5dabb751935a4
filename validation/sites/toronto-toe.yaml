# study.py converts the source's JSON to these tables. It has no timestamps: 30 fps is assumed.
recordings:
  table: trials.csv
  constants: {task: toe_tapping, fps: 30, signal_unit: px, rater: toronto_mean}
  scores:
    item_3_7: {}
    item_3_14: {task: 3.14}
raters: {toronto_mean: average}
