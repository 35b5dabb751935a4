"""Tap-level kinematics by score, in SQL: python examples/study_sql.py STUDY

`tapdata demo demo` makes a simulated study to try it on.
"""

import sys

import tapdata

QUERY = """
    SELECT task, amplitude_unit, score, count(DISTINCT trial_id) AS n_trials,
           median(amplitude) AS amplitude, median(interval_s) AS interval_s
    FROM taps JOIN trials USING (trial_id) JOIN consensus USING (trial_id)
    GROUP BY ALL ORDER BY ALL
"""

with tapdata.connect(sys.argv[1]) as study:
    print(study.sql(QUERY).df().round(2).to_string(index=False))
