package export

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/job"
)

const (
	// saveEvery bounds the finished work that a killed sync does again.
	saveEvery = 2 * time.Second
	// saveTimeout bounds the last save, which also follows an interruption.
	saveTimeout = 30 * time.Second
	// showEvery is the number of results between updates of the progress.
	showEvery = 10_000
)

// Synced counts what a sync has done, in days, and the results in the days that it wrote.
type Synced struct {
	Written, Removed, Unchanged int
	Results                     int64
}

// Sync makes the target equal to the view results as it is when Sync starts, with one Parquet file a day. It writes
// only the days that differ, and deletes only files that it wrote. After a failure each file is whole, old or new.
func Sync(ctx context.Context, pool *pgxpool.Pool, target Target, progress job.Progress) (Synced, error) {
	s := syncer{target: target, meter: progress(target.String(), 0)}
	defer s.meter.End()
	err := db.WithSnapshot(ctx, pool, target.String(), func(snapshot db.Snapshot) error {
		s.snapshot = snapshot
		return s.run(ctx)
	})
	if err != nil {
		return s.Synced, fmt.Errorf("sync %s: %w", target, err)
	}
	return s.Synced, nil
}

type syncer struct {
	Synced
	target   Target
	meter    job.Meter
	snapshot db.Snapshot
	manifest *manifest
	// total is the number of results in the days to write.
	total int64
	// flagged counts the flagged ones of those written.
	flagged int64
}

func (s *syncer) run(ctx context.Context) error {
	database, err := s.snapshot.Identity(ctx)
	if err != nil {
		return err
	}
	files, err := s.target.list(ctx)
	if err != nil {
		return err
	}
	if _, claimed := files[manifestName]; !claimed { // Not even a lock is left in someone else's folder.
		if err := new(manifest).refuseOthers(files); err != nil {
			return err
		}
	}
	unlock, err := s.target.lock()
	if err != nil {
		return err
	}
	defer unlock()
	if files, err = s.target.list(ctx); err != nil {
		return err
	}
	if s.manifest, err = openManifest(ctx, s.target, files, database); err != nil {
		return err
	}
	days, err := s.snapshot.Days(ctx)
	if err != nil {
		return err
	}
	changed, emptied := s.plan(days, files)
	if len(changed)+len(emptied) == 0 {
		return nil
	}
	if err := s.manifest.save(ctx, s.target); err != nil {
		return err
	}
	err = s.apply(ctx, changed, emptied)
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), saveTimeout)
	defer cancel()
	return cmp.Or(err, s.manifest.save(ctx, s.target))
}

// plan returns the days to write and the files to delete. It marks the former as due in the manifest.
func (s *syncer) plan(days []db.Day, files map[string]string) (changed []db.Day, emptied map[string]written) {
	emptied = maps.Clone(s.manifest.Files)
	for _, day := range days {
		name := dayFile(day)
		delete(emptied, name)
		if s.manifest.Files[name] == (written{Digest: day.Digest, Version: files[name]}) {
			s.Unchanged++
			continue
		}
		s.manifest.Files[name] = written{}
		s.total += day.Posts
		changed = append(changed, day)
	}
	return changed, emptied
}

func (s *syncer) apply(ctx context.Context, changed []db.Day, emptied map[string]written) error {
	for name := range emptied {
		if err := s.target.remove(ctx, name); err != nil {
			return err
		}
		delete(s.manifest.Files, name)
		s.Removed++
	}
	saved := time.Now()
	for _, day := range changed {
		version, err := s.target.put(ctx, dayFile(day), func(w io.Writer) error { return s.writeDay(ctx, w, day) })
		if err != nil {
			return err
		}
		s.manifest.Files[dayFile(day)] = written{Digest: day.Digest, Version: version}
		s.Written++
		if time.Since(saved) < saveEvery {
			continue
		}
		if err := s.manifest.save(ctx, s.target); err != nil {
			return err
		}
		saved = time.Now()
	}
	return nil
}

func (s *syncer) writeDay(ctx context.Context, w io.Writer, day db.Day) error {
	buffered := bufio.NewWriterSize(w, 64<<10)
	out := newWholeParquet(buffered)
	before := s.Results
	err := s.snapshot.EachResult(ctx, day, func(r *db.WholeResult) error {
		s.count(r)
		return out.writeWhole(r)
	})
	if err != nil {
		return err
	}
	if found := s.Results - before; found != day.Posts {
		return db.Unanswerablef("%s has %d results, but the summaries count %d, so they cannot tell what changed: "+
			"run modpipe migrate --rebuild", day.Start.UTC().Format(time.DateOnly), found, day.Posts)
	}
	return cmp.Or(out.close(), buffered.Flush())
}

func (s *syncer) count(r *db.WholeResult) {
	s.Results++
	if r.Flagged != nil && *r.Flagged {
		s.flagged++
	}
	if s.Results%showEvery == 0 {
		s.meter.Update(db.RowCounts{Stored: s.Results, Flagged: s.flagged}, float64(s.Results)/float64(s.total))
	}
}
