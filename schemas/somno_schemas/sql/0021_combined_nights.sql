-- A night that is scored from the samples of several feeds: `start` is its start message, and `pieces` their spans.
-- `revision` is when those last changed. Until the night's own has caught up, `somno up` tries to score it.
CREATE TABLE combined_nights (
    night text PRIMARY KEY,
    sleeper text NOT NULL,
    started_at timestamptz NOT NULL,
    ended_at timestamptz NOT NULL,
    start jsonb NOT NULL,
    pieces jsonb NOT NULL,
    feeds text[] NOT NULL,
    revision bigint NOT NULL,
    tries int NOT NULL DEFAULT 0
);
CREATE INDEX ON combined_nights (sleeper, started_at);

-- What each uploaded file gave to each night: the fields of somno.features.imports.contributions.Contribution.
-- Without an `upload`, the night was there before, and no undoing removes it.
CREATE TABLE upload_contributions (
    id bigserial PRIMARY KEY,
    sleeper text NOT NULL,
    upload text,
    file text NOT NULL DEFAULT '',
    digest text NOT NULL DEFAULT '',
    night text NOT NULL,
    feed text NOT NULL,
    source text NOT NULL DEFAULT '',
    channels text[] NOT NULL DEFAULT '{}',
    from_ms bigint NOT NULL DEFAULT 0,
    to_ms bigint NOT NULL DEFAULT 0
);
CREATE INDEX ON upload_contributions (sleeper, file);
CREATE INDEX ON upload_contributions (upload);
CREATE INDEX ON upload_contributions (night);
CREATE INDEX ON upload_contributions (feed);

ALTER TABLE uploads ADD undone_at timestamptz, ADD replaced boolean NOT NULL DEFAULT false;

-- Earlier uploads can be undone too, though their files are not known again.
INSERT INTO upload_contributions (sleeper, upload, night, feed)
SELECT uploads.sleeper, id, night, 'file/' || bed || '/' || night
FROM uploads CROSS JOIN unnest(uploads.nights) AS night JOIN nights USING (night);
INSERT INTO upload_contributions (sleeper, night, feed)
SELECT uploads.sleeper, night, upload_contributions.feed
FROM upload_contributions JOIN uploads ON uploads.id = upload JOIN scorings USING (night)
GROUP BY 1, 2, 3 HAVING min(revision) < extract(epoch FROM min(created_at)) * 1000;
ALTER TABLE uploads DROP nights;

-- The feeds that give each night its room: its bed's and its recording's, and those of any night that was joined near it.
-- OFFSET 0 has them worked out once a night, and not for each reading.
CREATE VIEW room_feeds AS
SELECT night, started_at, ended_at, moved_by, feeds FROM nights AS own, LATERAL (SELECT ARRAY(
    SELECT DISTINCT unnest(ARRAY['bed/' || bed, 'file/' || bed || '/' || recording]
        || (SELECT feeds FROM combined_nights WHERE night = recording))
    FROM (
        SELECT own.bed, coalesce(own.split_from, own.night)
        UNION ALL
        SELECT bed, coalesce(split_from, night) FROM nights
        WHERE own.corrected AND corrected AND sleeper = own.sleeper AND part_of <> night AND started_at - moved_by
            BETWEEN own.started_at - own.moved_by - interval '1 day' AND own.ended_at - own.moved_by
    ) AS recordings (bed, recording)
) OFFSET 0) AS found (feeds);

-- The readings of a night that was moved keep their own time, so that a filter on it is quick.
CREATE OR REPLACE VIEW dashboards.room AS
SELECT time, night,
    max(value) FILTER (WHERE channel = 'temperature') AS temperature_c,
    max(value) FILTER (WHERE channel = 'humidity') AS humidity_pct,
    max(value) FILTER (WHERE channel = 'light') AS light_lux,
    max(value) FILTER (WHERE channel = 'air_pressure') AS air_pressure_hpa
FROM room_feeds JOIN room ON feed = ANY(feeds) AND time BETWEEN started_at - moved_by AND ended_at - moved_by
WHERE ended_at > started_at GROUP BY time, night;
