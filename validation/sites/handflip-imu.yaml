recordings:
  files: "*_*.csv"
  patterns:
    file: '(?P<subject>\d+)_(?P<side>left|right)'
  # The counts' scale is not published, so amplitudes stay in counts.
  constants: {task: pronation_supination}
