"""Each feature's Spearman correlation with the clinicians' scores, in the cohorts that have recordings.

python validation/feature_trends.py STUDY OUT.csv

STUDY is the one that study.py makes. The file gets every feature, and the strongest of each set is printed.
"""

import sys

import tapdata

TRENDS = """
    SELECT site_id, task, feature_set, feature, n_rated, spearman, spearman_low, spearman_high
    FROM feature_trends WHERE site_id IN ('ucsf', 'florida', 'open-close', 'toronto-toe') ORDER BY ALL
"""
STRONGEST = """
    SELECT site_id, feature_set, count(*) AS features,
           count_if(spearman_low > 0 OR spearman_high < 0) AS interval_without_0,
           arg_max(
               format('{} {:+.2f} ({:+.2f} to {:+.2f}), n {}',
                      feature, spearman, spearman_low, spearman_high, n_rated),
               abs(spearman)
           ) AS strongest
    FROM trends GROUP BY ALL ORDER BY ALL
"""

if __name__ == "__main__":
    with tapdata.connect(sys.argv[1]) as connection:
        trends = connection.sql(TRENDS)
        trends.write_csv(sys.argv[2])
        print(connection.sql(STRONGEST).df().to_string(index=False))
