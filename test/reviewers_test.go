package test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/job/imports"
)

const (
	allLabels = `select coalesce(string_agg(concat_ws(' ', id, category, label::text), ',' order by id, category), '')
		from modpipe.labels`
	harassment = "--category harassment "
)

// importLabels imports a file about the source forum.
func (s *stack) importLabels(content, flags string) imports.LabelReport {
	s.t.Helper()
	return reportOf[imports.LabelReport](s, "labels import "+s.write("labels.txt", content)+" --source forum "+flags)
}

// votes returns a file with the label of the post 0, of the post 1, and so on. A dot is no label.
func votes(labels string) string {
	file := "id,label\n"
	for id, label := range strings.Split(labels, "") {
		file += fmt.Sprintf("%d,%s\n", id, strings.ReplaceAll(label, ".", "-1"))
	}
	return file
}

func changes(r imports.LabelReport) string {
	return fmt.Sprintf("%d changed, %d tied, %d outvoted", r.Changed, r.Tied, r.Outvoted)
}

// vote posts a harassment label with further members of the body, and returns the status.
func vote(t *testing.T, base, id, members string, header ...string) int {
	t.Helper()
	body := fmt.Sprintf(`{"source":"forum","category":"harassment","id":%q,%s}`, id, members)
	status, _, _ := request(t, http.MethodPost, base+"/api/labels", body,
		append(header, "Content-Type", "application/json")...)
	return status
}

// queued returns the sorted ids in a queue, which must not give a label away.
func queued(t *testing.T, base, query string, header ...string) []string {
	t.Helper()
	status, text, _ := request(t, http.MethodGet, base+"/api/queue?limit=100&"+query, "", header...)
	equal(t, "the status of "+query, status, http.StatusOK)
	var ids []string
	for _, post := range decode[struct{ Posts []db.Post }](t, text).Posts {
		equal(t, "the label of "+post.ID, post.Label, nil)
		ids = append(ids, post.ID)
	}
	return slices.Sorted(slices.Values(ids))
}

func TestASecondReviewersFileIsASecondOpinion(t *testing.T) {
	s := newStack(t)
	s.forum(6)
	s.importLabels(votes("111000"), harassment+"--reviewer first")
	equal(t, "the second file", changes(s.importLabels(votes("10001."), harassment+"--reviewer second")),
		"0 changed, 3 tied, 0 outvoted")
	s.want("0 harassment true,3 harassment false,5 harassment false", allLabels)
	s.want("11", "select count(*) from modpipe.judgements where is_current")
	contains(t, strings.Join(s.calibrate("--threshold 0.5").Warnings, "\n"), "tied")

	third := "id,label,Reviewer\n1,1,third\n0,0, third\n3,1,third\n3,0,fourth\n"
	for range 2 {
		equal(t, "the third file", changes(s.importLabels(third, harassment)), "0 changed, 0 tied, 2 outvoted")
	}
	s.want("15", "select count(*) from modpipe.judgements")
	equal(t, "a change of mind", changes(s.importLabels(votes("0"), harassment+"--reviewer first")),
		"1 changed, 0 tied, 0 outvoted")
	s.want("true,false", `select string_agg(label::text, ',' order by judged_at) from modpipe.judgements
		where id = '0' and reviewer = 'first'`)
	s.start("labels", "import", "labels.txt", "--reviewer", " ").fails(2, "--reviewer is empty")

	s.run("prune", "--older-than", "1d")
	equal(t, "judgements and labels after prune", s.count("judgements")+s.count("labels"), 0)
}

func TestAnUnnamedImportSaysWhatItChangedAndWhatConflicts(t *testing.T) {
	s := newStack(t)
	const posts = 6000
	s.forum(posts)
	s.importLabels(votes(strings.Repeat("10", posts/2)), harassment)
	// The post 0 ends as it was, although its first row says otherwise.
	file := s.write("over.csv", votes(strings.Repeat("0", posts))+"0,1\n1,0\n")
	contains(t, s.run("labels", "import", file, "--source", "forum", "--category", "harassment"),
		"2,999 stored labels changed", "1 conflict in the file", "--reviewer NAME",
		`over.csv line 6002: the harassment label of "0" conflicts with over.csv line 2`)
	s.want("0", "select string_agg(id, ',') from modpipe.labels where label")
}

func TestLabelsComeAsOneColumnACategory(t *testing.T) {
	s := newStack(t)
	s.forum(5)
	r := s.importLabels("id,Hate,self_harm_intent,Violence/Graphic,rudeness\n"+
		"0,1,-1,0.0,1\n1,-1.0,,-1,1\n2,,yes,,0\n", "")
	equal(t, "rows, labels and empty rows", fmt.Sprint(r.Rows, r.Imported, r.Empty), "3 3 1")
	contains(t, strings.Join(r.Warnings, "\n"), `ignored the columns ["rudeness"]`)
	const wide = "0 hate true,0 violence/graphic false,2 self-harm/intent true"
	s.want(wide, allLabels)

	// Neither a score nor a doubled column need be among the first rows.
	for content, phrase := range map[string]string{
		"id,hate\n" + strings.Repeat("3,0\n", 6000) + "4,1e-5\n": "a score and not a label",
		"id;hate\n3;1\n4;0,25\n":                                 "a score and not a label",
		"id,hate,H\n3,1,\n4,1,0\n":                               "two columns",
		"id,verdict\n3,1\n":                                      "--label-field",
	} {
		s.start("labels", "import", s.write("bad.csv", content), "--source", "forum").fails(1, phrase)
	}
	s.want(wide, allLabels)

	sparse := strings.Repeat(`{"id":3,"S":0}`+"\n", 150) + `{"id":3,"H":1,"V":0,"HR":1,"SH":0,"S3":0,"H2":1,"V2":0}`
	contains(t, strings.Join(s.importLabels(sparse, "").Warnings, "\n"), "HR as harassment")
	s.want("8 harassment,hate,hate/threatening", `select count(*) || ' ' ||
		string_agg(category, ',' order by category) filter (where label) from modpipe.labels where id = '3'`)
	equal(t, "labels of one column", s.importLabels("id,hate,sexual\n4,1,1\n", "--category hate").Imported, 1)
	contains(t, strings.Join(s.importLabels(votes("1."), harassment).Warnings, "\n"), "if -1 means no")
	equal(t, "labels without a header",
		s.importLabels("0,hate,0\n1,hate,1\n", "--columns id,category,label").Imported, 2)
}

func TestAgreementComparesCurrentJudgementsOfOneText(t *testing.T) {
	s := newStack(t)
	s.forum(12)
	agreement := func() analysis.Agreement { return reportOf[analysis.Agreement](s, "labels agreement "+harassment) }
	s.importLabels(votes("000000000000"), harassment+"--reviewer first")
	contains(t, s.run("labels", "agreement", "--category", "harassment", "--json"), `"alpha": null`, "two reviewers")
	s.importLabels(votes("00"), harassment+"--reviewer second")
	contains(t, agreement().Reason, "are the same")

	s.importLabels(votes("0100000010"), harassment+"--reviewer first")
	s.backfill(s.write("edit.csv", "id,text\n10,edited\n"), "--source", "forum")
	s.importLabels(votes("11100100001."), harassment+"--reviewer second")
	a := agreement()
	near(t, "alpha", *a.Alpha, 1-19.0*4/(6*14), 1e-12)
	equal(t, "compared, unanimous and tied", fmt.Sprint(a.Compared, a.Unanimous, a.Tied), "10 6 4")
	r := a.Reviewers[1]
	equal(t, "the second reviewer",
		fmt.Sprintln(*r.Reviewer, r.Judgements, r.Compared, *r.Agreement, r.Stricter, r.Laxer),
		"second 11 10 0.6 3 1\n")
	contains(t, s.run("labels", "agreement", "--category", "harassment"), "is 0.095", "second")
}

func TestEachReviewerHasTheirOwnQueue(t *testing.T) {
	s := newStack(t)
	s.forum(4)
	s.importLabels(votes("110"), harassment+"--reviewer first")
	s.importLabels(votes("10"), harassment+"--reviewer second")
	base := s.start("serve", "--listen", "127.0.0.1:0").url()
	for query, want := range map[string]string{
		"": "[1 3]", "reviewer=first": "[3]", "reviewer=second": "[2 3]", "reviewer=third": "[0 1 2 3]",
		"reviewer=third&unlabelled=true": "[1 3]", "order=disagreements": "[1]",
		"order=disagreements&reviewer=first": "[1]",
	} {
		equal(t, "the queue "+query, fmt.Sprint(queued(t, base, query)), want)
	}
	vote(t, base, "1", `"label":false,"reviewer":"third"`)
	equal(t, "ties after a third vote", len(queued(t, base, "order=disagreements")), 0)
	vote(t, base, "1", `"label":null,"reviewer":"third"`)
	equal(t, "ties once it is withdrawn", len(queued(t, base, "order=disagreements")), 1)
	s.backfill(s.write("edit.csv", "id,text\n1,edited\n"), "--source", "forum")
	equal(t, "ties after an edit", len(queued(t, base, "order=disagreements")), 0)
	equal(t, "the queue after an edit", fmt.Sprint(queued(t, base, "reviewer=first")), "[1 3]")
	equal(t, "a name of two lines", vote(t, base, "1", `"label":true,"reviewer":"a\nb"`), http.StatusBadRequest)
}

func TestOnlyLabelsThatAreNotHandPickedAnswerAnAudit(t *testing.T) {
	s := newStack(t)
	s.label(s.forum(300), func(id string) bool { return len(id) == 1 })
	s.run("calibrate", "--category", "harassment", "--threshold", "0.5", "--save", "main")
	s.run("labels", "sample", "--policy", "main", "--size", "40")
	base := s.start("serve", "--listen", "127.0.0.1:0").url()
	equal(t, "the audit's queue", len(queued(t, base, "order=audit&reviewer=first")), 40)
	equal(t, "the sample's queue", len(queued(t, base, "order=sample")), 0)
	equal(t, "another category's audit", len(queued(t, base, "order=audit&category=hate")), 0)
	ids := queued(t, base, "order=audit")
	vote(t, base, ids[0], `"label":true,"hand_picked":true`)
	vote(t, base, ids[1], `"label":true`)
	s.want("hand", "select chosen from modpipe.labels where id = $1", ids[0])
	s.want("audit", "select chosen from modpipe.labels where id = $1", ids[1])
}

func TestReviewersWhoSaveAtOnceSeeEachOthersVotes(t *testing.T) {
	s := newStack(t)
	s.forum(10)
	base := s.start("serve", "--listen", "127.0.0.1:0").url()
	for id := range 10 {
		var group sync.WaitGroup
		for reviewer := range 6 + id%2 { // Six are tied, and of seven most say yes.
			group.Go(func() {
				members := fmt.Sprintf(`"label":%t,"reviewer":"r%d"`, reviewer%2 == 0, reviewer)
				equal(t, "the status", vote(t, base, fmt.Sprint(id), members), http.StatusOK)
			})
		}
		group.Wait()
	}
	s.want("1true3true5true7true9true", "select string_agg(id || label, '' order by id) from modpipe.labels")
	equal(t, "judgements", s.count("judgements where is_current"), 65)
}

func TestAProxyNamesTheReviewer(t *testing.T) {
	s := newStack(t)
	s.forum(2)
	const header = "X-Forwarded-User"
	s.start("serve", "--listen", "0.0.0.0:0", "--user-header", header).fails(2, "MODPIPE_TOKEN")
	for _, bad := range []string{"", "X-User: a", "Authorization"} {
		s.start("serve", "--listen", "127.0.0.1:0", "--user-header", bad).fails(2, "--user-header")
	}
	const claim = `"label":true,"reviewer":"claimed"`
	plain := s.start("serve", "--listen", "127.0.0.1:0").url()
	vote(t, plain, "0", claim, header, "unasked")

	s.env = append(s.env, "MODPIPE_TOKEN="+token)
	base := s.start("serve", "--listen", "127.0.0.1:0", "--user-header", header).url()
	signedIn := []string{"Authorization", "Bearer " + token, header, "proxied"}
	equal(t, "without the token", vote(t, base, "1", claim, header, "proxied"), http.StatusUnauthorized)
	equal(t, "without the header", vote(t, base, "1", claim, "Authorization", "Bearer "+token), http.StatusForbidden)
	equal(t, "with both", vote(t, base, "1", claim, signedIn...), http.StatusOK)
	s.want("claimed,proxied", "select string_agg(reviewer, ',' order by id) from modpipe.judgements")
	equal(t, "the proxied user's queue", fmt.Sprint(queued(t, base, "reviewer=claimed", signedIn...)), "[0]")
}
