features:
  - table: DBS_*.xlsx
    columns: {subject: Patient ID, side: Hand Condition, stimulation: Condition DBS}
    patterns: {table: '_(?P<task>\w\w)\.'}
  - table: MED_FT.xlsx
    columns: {subject: Patient ID, side: Hand Condition, medication: Condition MED}
    constants: {task: finger_tapping}
