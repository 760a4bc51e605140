package test

import (
	"encoding/csv"
	"fmt"
	"io/fs"
	"strings"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/sandbox/testdb"
	"github.com/modpipe/modpipe/migrations"
	"github.com/modpipe/modpipe/store"
)

// firstFormat gives the stack an empty database as format 1 made it.
func (s *stack) firstFormat() {
	testdb.Exec(s.t, s.pool, `drop schema if exists modpipe cascade; create schema modpipe;
		create table modpipe.migration (
			version int primary key, name text not null, applied_at timestamptz not null default now())`)
	names, err := fs.Glob(migrations.Files, "000[1-5]*.sql")
	check(s.t, err)
	for i, name := range names {
		sql, err := migrations.Files.ReadFile(name)
		check(s.t, err)
		testdb.Exec(s.t, s.pool, string(sql))
		testdb.Exec(s.t, s.pool, "insert into modpipe.migration values ($1, $2)", i+1, name)
	}
}

// fill stores that many results of revision 2 over 90 days, with texts of 200 bytes. A fiftieth have a result of
// revision 1 too, and 2,000 a label. Most scores are tiny, and about 1% of the posts are flagged.
func (s *stack) fill(rows int) {
	var columns, scores []string
	for _, category := range store.Categories() {
		columns = append(columns, db.Column(category))
		scores = append(scores, "exp(-14 * random() ^ 0.3)")
	}
	scores[0] = "score"
	testdb.Exec(s.t, s.pool, fmt.Sprintf(`
		select setseed(0.5);
		insert into modpipe.model (name, revision) values ('stand-in', 1), ('stand-in', 2);
		insert into modpipe.post (source, id, model, revision, archive, lane, seq, version_at, created_at, text_hash,
		chunks, worst_end,
			present, flag_known, typed, on_text, flag_true, flagged, text, %s)
		select 'forum', lpad(n::text, 8, '0'), 'stand-in', 2, true, 1, n, now(),
			now() - interval '90 days' * (n::float8 / %[3]d),
			('x' || encode(sha256(text::bytea), 'hex'))::bit(64)::bigint, 1, 200,
			8191, 8191, 8191, 8191, (score >= 0.5)::int, score >= 0.5,
			text, %[2]s
		from (select n, exp(-14 * random() ^ 0.65) as score,
				rpad('Post ' || n, 200, ' Plain words fill the line.') as text
			from generate_series(1, %[3]d) n) g;
		insert into modpipe.past_result select * from modpipe.post where seq %% 50 = 0;
		update modpipe.past_result set revision = 1, harassment = harassment ^ 1.3;
		insert into modpipe.label (source, id, category, label, text_hash)
		select source, id, 'harassment', random() < harassment + 0.02, text_hash from modpipe.post
		where seq %% 50 = 0 limit 2000`,
		strings.Join(columns, ", "), strings.Join(scores, ", "), rows))
	testdb.Exec(s.t, s.pool, "vacuum analyze")
	testdb.Exec(s.t, s.pool, "checkpoint")
}

// savePolicy saves the policy main, for the older results of fill.
func (s *stack) savePolicy() {
	s.run("policy", "save", "main", s.write("policy.yaml",
		"{model: stand-in, revision: 1, thresholds: {harassment: {review: 0.3, block: 0.8}, hate: {review: "+
			"0.2, block: 0.7}, violence: {block: 0.5}}}"))
}

// labelSample draws a sample of fill's posts, labels those over 0.3 as harassment, and returns the sample's size.
func (s *stack) labelSample(flags ...string) int {
	sample, err := csv.NewReader(strings.NewReader(s.run(append([]string{"labels", "sample"}, flags...)...))).ReadAll()
	check(s.t, err)
	rows := []string{"source,id,category,label"}
	for _, row := range sample[1:] {
		violates := testdb.Value[bool](s.t, s.pool,
			"select harassment > 0.3 from modpipe.post where source = $1 and id = $2", row[0], row[1])
		rows = append(rows, fmt.Sprintf("%s,%s,%s,%t", row[0], row[1], row[2], violates))
	}
	s.run("labels", "import", s.write("labels.csv", strings.Join(rows, "\n")))
	return len(sample) - 1
}
