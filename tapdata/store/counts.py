"""What each site has in the store."""

BY_SITE = """
    SELECT site_id AS site, count_if(kind = 'subject') AS subjects,
           count_if(kind = 'recording') AS recordings,
           count_if(kind = 'trial') AS trials, count_if(kind = 'tap') AS taps,
           count_if(kind = 'rating') AS ratings, count_if(kind = 'flagged') AS "flagged trials",
           count_if(kind = 'reject') AS rejects
    FROM (
        SELECT site_id, 'subject' AS kind FROM subjects
        UNION ALL SELECT site_id, 'recording' FROM recordings
        UNION ALL SELECT site_id, 'trial' FROM trials
        UNION ALL SELECT site_id, 'tap' FROM taps JOIN trials USING (trial_id)
        UNION ALL SELECT site_id, 'rating' FROM ratings JOIN trials USING (trial_id) WHERE score IS NOT NULL
        UNION ALL SELECT site_id, 'flagged' FROM trials SEMI JOIN quality USING (trial_id)
        UNION ALL SELECT site_id, 'reject' FROM rejects
    ) GROUP BY site_id ORDER BY site_id
"""
