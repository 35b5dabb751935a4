recordings:
  files: data*/*.json
  patterns:
    file: '(?P<subject>PPB_(?P<diagnosis>[A-Z]+)\d+)_(?P<visit>V\d)_(?P<task>FT)_(?P<side>[LR])'
ratings:
  table: labels.csv
  columns: {side: hand, score: item_score}
  constants: {rater: florida}
