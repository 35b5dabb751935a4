features:
  table: features_and_ratings.csv
  columns: {file: filename, side: hand, sex: gender, diagnosis: diagnosed}
  patterns:
    file: ['^(?P<subject>NIH[^-]*)', '(?P<subject>[^-]+)-[^-]+-[^-]+$']
  constants: {task: finger_tapping}
  values:
    diagnosis: {yes: PD, no: control}
  ignore: [Rating, Comment*, CheckDifficult*] # Rating is the experts' median.
  scores: [Rating1, Rating2, Rating3, Rating4, Rating5]
raters: {Rating2: non_expert, Rating5: non_expert}
