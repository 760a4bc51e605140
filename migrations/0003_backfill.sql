-- Checkpoints of archive files, and the jobs that they have at the Batch API.

create table modpipe.checkpoint (
    source      text collate "C" not null,
    -- A hash of the file's content and of the options with which it is read and scored.
    fingerprint text not null,
    content     text not null,
    path        text not null,
    -- The counts cover the finished prefix of the file's rows.
    stored      bigint not null default 0,
    flagged     bigint not null default 0,
    incomplete  bigint not null default 0,
    skipped     bigint not null default 0,
    dead        bigint not null default 0,
    progress    float8 not null default 0,
    finished    boolean not null default false,
    -- Cleared when a run ends; after a crash, updated_at tells.
    running     boolean not null default false,
    started_at  timestamptz not null default clock_timestamp(),
    updated_at  timestamptz not null default now(),
    primary key (source, fingerprint)
);

-- At most one job a file is open. Its row is written before each step that it records.
create table modpipe.batch_job (
    owner      text primary key,
    name       text not null,
    -- The process that works on the file, until leased_until.
    holder     text not null,
    leased_until timestamptz not null,
    file_id    text,
    batch_id   text,
    lines      int not null default 0,
    max_lines  int not null
);

-- Inputs that have no answer yet. Answers go to the cache.
create table modpipe.batch_input (
    owner    text not null,
    key      uuid not null,
    -- Where the input lies in the open job; null while it is in none.
    line     int,
    place    int,
    -- Failures that were not the service's. From 2 the input travels alone.
    strikes  int not null default 0,
    refusal  text,
    primary key (owner, key)
);
create index on modpipe.batch_input (owner, line) where line is not null;
