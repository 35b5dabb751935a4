# A site of its own, as its first visits are the florida recordings again, measured by VisionMD.
features:
  table: Data_*_longitudinal.csv
  patterns:
    table: 'Data_(?P<task>FT|HM)_'
    Subject_ID: '(?P<subject>.+)_(?P<side>[LR])$'
  ignore: [Sex, Handedness, Time, UPDRS_III, Bradykinesia, '*Disease*'] # The codes of Sex are not published.
  scores:
    Item_Score: {rater: florida}
