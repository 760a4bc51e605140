-- What the running processes share: the quota, the canaries and their own status.

-- One row an endpoint.
create table modpipe.quota_account (
    endpoint      text primary key,
    -- Requests that the daily cap still allows, as of updated_at.
    day_level     float8 not null,
    updated_at    timestamptz not null default now(),
    -- The count of the current UTC day.
    day           date not null default (now() at time zone 'UTC')::date,
    day_requests  bigint not null default 0,
    -- All that streams have ever spent. Bulk jobs charge themselves its growth.
    live_tokens   bigint not null default 0,
    live_requests bigint not null default 0,
    -- The part of the configured limits that the last 429 left, and when.
    scale         float8 not null default 1,
    scaled_at     timestamptz not null default 'epoch',
    paused_until  timestamptz not null default 'epoch'
);

create table modpipe.quota_lease (
    endpoint   text not null,
    member     text not null,
    live       boolean not null,
    want       float8 not null,
    share      float8 not null,
    renewed_at timestamptz not null,
    primary key (endpoint, member)
);

-- When the canaries of an endpoint and a requested model were last claimed.
create table modpipe.canary_turn (
    endpoint   text not null,
    model      text not null,
    claimed_at timestamptz not null,
    primary key (endpoint, model)
);

-- The canaries' scores when a revision opened: {"text": {"category": score}}.
create table modpipe.canary_baseline (
    endpoint text not null,
    model    text collate "C" not null,
    revision int not null,
    scores   jsonb not null,
    primary key (endpoint, model, revision)
);

create table modpipe.worker (
    id      text primary key,
    report  jsonb not null,
    seen_at timestamptz not null
);
