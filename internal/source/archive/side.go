package archive

import (
	"errors"
	"path"
	"regexp"
	"slices"
	"strings"
)

// SideFile is a file in a folder or container that is not read for posts.
type SideFile struct {
	Path   string `json:"path"`
	Reason string `json:"reason"`
	// Opened is set if the content decided, not the name. A wrong flag can be the cause then.
	Opened bool `json:"-"`
}

const (
	reasonHidden = "it is hidden, or another tool's own"
	reasonEnding = "it does not look like an archive; name it to read it anyway"
	reasonMember = "it does not look like an archive; unpack it and name it to read it anyway"
	reasonLink   = "it is a link or a device"
)

var (
	archiveExtensions = slices.Concat(Formats, []string{
		"", "ndjson", "txt", "tab", "psv", "pq", "xlsm", "eml", "mbx", "js",
		"zip", "tar", "tgz", "tbz", "tbz2", "txz", "tzst",
	})
	// aboutFile matches the names of files that describe an export, and would pass for prose.
	aboutFile = regexp.MustCompile(`(?i)^(readme|licen[cs]e)(\.|$)|` +
		`^(read[ _-]?me.*|about|info|instructions|terms|credits|authors|changelog|copying|copyright|notice|` +
		`version|manifest|no-data|checksums?|(md5|sha\d*)sums?)(\.txt)?$`)
	// slackDay matches a day of a channel whose name starts with an underscore, as those meant to sort first do.
	slackDay = regexp.MustCompile(`(^|/)_[^_/][^/]*/(\d{4}-\d\d-\d\d\.json)$`)
	// hiddenPart matches a path with a part such as .git, _SUCCESS, __MACOSX or ~$book.xlsx.
	hiddenPart = regexp.MustCompile(`(^|/)[._~]`)
)

// sideByName returns why the file at a slash-separated path within a folder or container is left out unopened, or "".
func sideByName(name string) string {
	ending := extension(name)
	switch base := path.Base(name); {
	case hiddenPart.MatchString(slackDay.ReplaceAllString(name, "$1$2")):
		return reasonHidden
	case !slices.Contains(archiveExtensions, ending):
		return reasonEnding
	case aboutFile.MatchString(base) && (ending == "" || ending == "txt" || !strings.ContainsAny(base, " _-")):
		return reasonEnding
	default:
		return ""
	}
}

// hidesAll reports whether every file below a folder is hidden, even a Slack day.
func hidesAll(folder string) bool { return sideByName(folder+"/2000-01-01.json") == reasonHidden }

// AsSideFile reports whether err, from opening in, says only that the file holds no posts.
func (in Input) AsSideFile(err error) (SideFile, bool) {
	if !errors.Is(err, ErrNoPosts) && !errors.Is(err, ErrEmpty) {
		return SideFile{}, false
	}
	reason := strings.Replace(err.Error(), in.name+" has ", "it has ", 1)
	return SideFile{Path: in.Path, Reason: strings.TrimPrefix(reason, in.name+": "), Opened: true}, true
}
