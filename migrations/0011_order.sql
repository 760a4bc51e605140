-- The rows that a backfill has finished out of file order. They lie beyond its checkpoint's prefix.
create table modpipe.checkpoint_rows (
    source      text collate "C" not null,
    fingerprint text not null,
    part        int not null,
    -- A byte for each row of the part, which internal/job/backfill/ledger.go describes.
    marks       bytea not null,
    primary key (source, fingerprint, part),
    foreign key (source, fingerprint) references modpipe.checkpoint on delete cascade
);
call modpipe.copy_grants('modpipe.checkpoint', 'modpipe.checkpoint_rows');
