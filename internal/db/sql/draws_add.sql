insert into modpipe.draw (category, policy, policy_version, sources, model, revision, since, until, first_scored, posts)
values (nullif(@category, ''), nullif(@policy, ''), nullif(@version, 0), @sources, @model, @revision,
    nullif(@since, '0001-01-01Z'::timestamptz), nullif(@until, '0001-01-01Z'::timestamptz), @first_scored, @posts)
returning id
