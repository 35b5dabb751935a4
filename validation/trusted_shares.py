"""How many trials are trusted, by site and score, in a study by study.py.

python validation/trusted_shares.py STUDY
"""

import sys

import tapdata

SHARES = """
    SELECT site_id,
           CASE WHEN score >= 2 THEN '2 and over' WHEN score < 2 THEN 'under 2' ELSE 'unrated' END AS score,
           sum(n_trials - n_untrusted) AS trusted, sum(n_trials) AS trials
    FROM trust_by_score SEMI JOIN (FROM recordings WHERE modality <> 'features') USING (site_id)
    GROUP BY ALL ORDER BY ALL
"""
DOUBTS = """
    SELECT site_id, flag, count(*) AS trials FROM quality JOIN trials USING (trial_id)
    WHERE flag_kind = 'doubt' GROUP BY ALL ORDER BY ALL
"""

if __name__ == "__main__":
    with tapdata.connect(sys.argv[1]) as study:
        for query in (SHARES, DOUBTS):
            print(study.sql(query).df().to_string(index=False))
