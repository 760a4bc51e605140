-- The first release's migrations:
-- 37dc858a3fbf346700ac581af0dab4da5a9d424ea830d3a6f322d51fb1af1973  0001_results.sql
-- 3a054fde717b2f319b5d0d23b11346eef25d74f205f1125b302b783cb45ef238  0002_fleet.sql
-- f917f8bfcbc697e646bffd31ebc494a3187b4216ea02452a262fdd15bb4cbd1e  0003_backfill.sql
-- a5395bb637342c8942a6124cf8eed1bc71127b554e0a4374ba1862560b225f06  0004_analysis.sql

insert into modpipe.model values ('m', 1, '2026-01-01Z', false), ('m', 2, '2026-02-01Z', false), ('vendor', 1, '2026-01-05Z', true);

insert into modpipe.post (source, id, archive, lane, seq, version_at, created_at, model, revision, flagged, text, text_hash, metadata, extra,
    chunks, worst_start, worst_end, images, present, flag_known, flag_true, typed, on_text, on_image,
    harassment, harassment_threatening, hate, hate_threatening, illicit, illicit_violent, self_harm,
    self_harm_instructions, self_harm_intent, sexual, sexual_minors, violence, violence_graphic)
values ('s', 'whole', false, 1, 5, '2026-01-01Z', '2025-12-31 23:59:59.999999Z', 'm', 2, true, 'Café 😀', 4262115387323154501,
    '{"author": {"id": 1790000000000000123}}', '{"flags": {"spam": null}, "scores": {"spam": 0.5}, "types": {"spam": ["text"]}}',
    1, 0, 6, 0, 8191, 8143, 4, 8191, 8191, 2048, 0.01, 0.02, 0.7, 0.04, 0.05, 0.06, 0.07, 0.08, 0.09, 0.1, 0.11, 0.12, 1.2345678901234567e-300);
insert into modpipe.post (source, id, archive, lane, seq, version_at, model, revision, problem, images, present, flag_known, hate)
values ('s', 'incomplete', true, 2, 1, '2026-01-02Z', 'm', 1, 'rejected: no image', 1, 4, 4, 0);
insert into modpipe.post (source, id, archive, lane, seq, version_at, erased) values ('s', 'erased', false, 1, 9, '2026-01-01Z', true);

insert into modpipe.past_result select * from modpipe.post where id = 'whole';
update modpipe.past_result set revision = 1, hate = 0.3, flagged = false, flag_true = 0;

insert into modpipe.dead_letter (source, lane, seq, archive, version_at, id, position, reason, detail, key, payload, text, images, metadata)
values ('s', 1, 6, false, '2026-01-01Z', null, 'posts/0/6', 'invalid_json', 'not JSON', '\x00', '\x00ff', null, null, null),
    ('s', 1, 7, false, '2026-01-01Z', 'dead', 'posts/0/7', 'rejected', '400', null, '{}', 'text', '{url}', '{"n": 1}');

insert into modpipe.cache values (6779637699382357518, 1158071367382077936, '2026-01-01Z', '2126-01-01Z', '\x010100000002016d021d3fe8000000000000ff047370616d080000000000000000');

insert into modpipe.quota_account (endpoint, day_level, day_requests, live_tokens, live_requests) values ('e', 12.5, 40, 9000, 30);
insert into modpipe.quota_lease values ('e', 'member', true, 1, 0.5, '2026-01-01Z');
insert into modpipe.canary_turn values ('e', 'm', '2026-01-01Z');
insert into modpipe.canary_baseline values ('e', 'm', 2, '{"Shut up already.": {"harassment": 0.6}}');
insert into modpipe.worker values ('worker', '{"command": "run"}', '2026-01-01Z');

insert into modpipe.checkpoint (source, fingerprint, content, path, stored, flagged, incomplete, skipped, dead, progress)
values ('s', 'fingerprint', 'content', '/data/posts.csv', 5, 4, 3, 2, 1, 0.5);
insert into modpipe.batch_job values ('owner', 'modpipe-A.jsonl', 'holder', '2026-01-01Z', 'file-1', 'batch_1', 1, 50000);
insert into modpipe.batch_input values ('owner', '00000000-0000-0000-0000-000000000001', 0, 1, 2, 'refused');

insert into modpipe.label (source, id, category, label, text_hash) values ('s', 'whole', 'hate', true, 4262115387323154501), ('s', 'incomplete', 'hate', false, null);
insert into modpipe.sample values ('s', 'whole', 'hate', 4262115387323154501, '2026-01-03Z', 'm', 1, 5, 12.5, false);
insert into modpipe.policy (name, version, model, revision, thresholds, note) values ('main', 1, 'm', 1, '{"hate": {"review": 0.3, "block": 0.9}}', 'first');
