package backfill

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/modpipe/modpipe/internal/source/archive"
	"github.com/modpipe/modpipe/internal/ui/words"
)

// Side files are listed on the terminal for at most maxReasons reasons, with at most maxPerReason names for each.
const (
	maxReasons   = 20
	maxPerReason = 3
)

// particulars matches what differs between two files' notices of one kind: the name, numbers and a source.
var particulars = regexp.MustCompile(`^.*?: |\b\d+\b|source (is )?".*"`)

// walk takes a real or a dry run through its files, and keeps what is said about them short.
// A container is read in another goroutine, so its methods lock.
type walk struct {
	// cfg is the run's, with a Notify that gives each notice once.
	cfg    Config
	notify func(string)

	mu      sync.Mutex
	said    map[string]bool
	repeats int64
	side    []archive.SideFile
	listed  map[string]bool
	unread  []archive.Unread
	noted   map[archive.Unread]bool
}

func newWalk(cfg Config) *walk {
	w := &walk{cfg: cfg, notify: cfg.Options.Notify, said: map[string]bool{}, listed: map[string]bool{}}
	w.cfg.Options.Notify = w.notifyOnce
	w.cfg.Options.Unread, w.noted = w.leaveUnread, map[archive.Unread]bool{}
	return w
}

// unopened marks an error after which the other files can still be read.
type unopened struct{ error }

// each calls take with every input that has posts; take must close the reader. each goes on past a file that cannot
// be opened, and returns its error in unreadable. Any other error of take ends the walk.
func (w *walk) each(
	ctx context.Context, listings []archive.Listing, take func(archive.Input, *archive.Reader) error,
) (unreadable, err error) {
	var failures []error
	taken := 0
	for _, listing := range listings {
		for _, side := range listing.Side {
			w.leaveOut(side)
		}
		before := taken + len(failures)
		for _, in := range listing.Inputs {
			posts, err := w.open(in, w.cfg.Options)
			if side, ok := in.AsSideFile(err); ok && listing.Folder {
				w.leaveOut(side)
				continue
			}
			if errors.Is(err, archive.ErrEmpty) && len(listings) > 1 {
				w.notify(err.Error())
				continue
			}
			if err == nil {
				err = take(in, posts)
				if !errors.As(err, &unopened{}) && err != nil {
					return errors.Join(failures...), err
				}
			}
			if err == nil {
				taken++
			} else if failures = append(failures, err); ctx.Err() != nil {
				return errors.Join(failures...), ctx.Err()
			}
		}
		if listing.Folder && taken+len(failures) == before {
			failures = append(failures, fmt.Errorf("none of the files in %s has rows with posts: "+
				"see why each was left out, and check that the export finished", listing.Path))
		}
	}
	if taken+len(failures) == 0 {
		return nil, errors.New("none of the files has rows: check that the export finished")
	}
	return errors.Join(failures...), nil
}

func (e unopened) Unwrap() error { return e.error }

func (w *walk) open(in archive.Input, opts archive.Options) (*archive.Reader, error) {
	return archive.NewReader(in, opts, w.cfg.Fields, w.leaveOut)
}

func (w *walk) notifyOnce(notice string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	kind := particulars.ReplaceAllString(notice, "")
	if w.said[kind] {
		w.repeats++
		return
	}
	w.said[kind] = true
	w.notify(notice)
}

// leaveOut records a side file once, however often its container is read.
func (w *walk) leaveOut(file archive.SideFile) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.listed[file.Path] {
		w.listed[file.Path] = true
		w.side = append(w.side, file)
	}
}

// leaveUnread records a part once, however often its file is read.
func (w *walk) leaveUnread(part archive.Unread) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.noted[part] {
		w.noted[part] = true
		w.unread = append(w.unread, part)
	}
}

// end tells the user what was left out, and returns all of it.
func (w *walk) end() ([]archive.SideFile, []archive.Unread) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.repeats > 0 {
		w.notify("These notices hold for other files too; repeats not shown: " + words.Count(w.repeats))
	}
	groups := byReason(w.side)
	unnamed := len(w.side)
	for _, group := range groups[:min(len(groups), maxReasons)] {
		var paths []string
		for _, file := range group[:min(len(group), maxPerReason)] {
			paths = append(paths, file.Path)
		}
		unnamed -= len(paths)
		subject := strings.Join(paths, ", ")
		if more := len(group) - len(paths); more > 0 {
			subject += " and " + words.Count(int64(more)) + " more"
		}
		w.notify(subject + ": left out, as " + group[0].Reason)
	}
	if unnamed > 0 {
		w.notify(words.Count(int64(len(w.side))) + " files were left out in all; --json lists each with its reason")
	}
	for _, part := range w.unread[:min(len(w.unread), maxReasons)] {
		w.notify(fmt.Sprintf("%s is NOT read in full: for its other posts, run again with %s %q and another --source",
			part.Path, part.Flag, part.Name))
	}
	if len(w.unread) > maxReasons {
		w.notify(words.Count(int64(len(w.unread))) + " lists or sheets were not read in all; --json lists each")
	}
	return slices.Clone(w.side), slices.Clone(w.unread)
}

// byReason groups the files. Those that were opened come first, since one may hold posts under an unusual name,
// and among them the tables.
func byReason(files []archive.SideFile) (groups [][]archive.SideFile) {
	index := map[string]int{}
	for _, file := range files {
		if _, ok := index[file.Reason]; !ok {
			index[file.Reason] = len(groups)
			groups = append(groups, nil)
		}
		groups[index[file.Reason]] = append(groups[index[file.Reason]], file)
	}
	rank := func(file archive.SideFile) int {
		switch {
		case strings.Contains(file.Reason, "--columns"):
			return 0
		case file.Opened:
			return 1
		default:
			return 2
		}
	}
	slices.SortStableFunc(groups, func(a, b []archive.SideFile) int { return cmp.Compare(rank(a[0]), rank(b[0])) })
	return groups
}
