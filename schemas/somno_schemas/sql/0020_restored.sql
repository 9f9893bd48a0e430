-- What a download in the upload brought back, in sentences.
ALTER TABLE uploads ADD restored text[] NOT NULL DEFAULT '{}';

-- What it added beside its nights, so that it can be undone: a list of somno.features.reimport.queries.Addition.
ALTER TABLE uploads ADD additions jsonb NOT NULL DEFAULT '[]', ADD whole_account boolean NOT NULL DEFAULT false;
