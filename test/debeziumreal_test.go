//go:build kafka

package test

import (
	"fmt"
	"maps"
	"net/url"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/modpipe/modpipe/internal/localdb"
	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/internal/sandbox/testdb"
)

// recipe is what docs/debezium.md tells the user of Debezium to run.
type recipe struct {
	sql, flags string
	config     map[string]string
}

func readRecipe(t *testing.T) recipe {
	t.Helper()
	page, err := os.ReadFile("../docs/debezium.md")
	check(t, err)
	block := func(language string) string {
		return regexp.MustCompile("(?s)```" + language + "\n(.*?)```").
			FindStringSubmatch(string(page))[1]
	}
	_, flags, _ := strings.Cut(strings.ReplaceAll(block("sh"), `\`, ""), "--topic db.public.posts")
	connector := decode[struct{ Config map[string]string }](t, block("json"))
	return recipe{sql: block("sql"), flags: flags, config: connector.Config}
}

// variant is a departure from the recipe.
type variant struct {
	uuid, timestamp, defaultIdentity, schemas bool
	// flatten adds ExtractNewRecordState, and rewrite has it mark deletes in place of tombstones.
	flatten, rewrite bool
}

func (v variant) apply(r recipe) recipe {
	r.config = maps.Clone(r.config)
	r.config["heartbeat.interval.ms"] = "500"
	if v.defaultIdentity {
		r.sql += "alter table posts replica identity default"
	}
	row := "after."
	if v.flatten {
		r.config["transforms"] = "flat"
		r.config["transforms.flat.type"] = "io.debezium.transforms.ExtractNewRecordState"
		row = ""
	}
	if v.rewrite {
		r.config["transforms.flat.delete.tombstone.handling.mode"] = "rewrite"
		r.config["transforms.flat.replace.null.with.default"] = "false"
	}
	if v.schemas {
		delete(r.config, "key.converter.schemas.enable")
		delete(r.config, "value.converter.schemas.enable")
		r.flags = strings.ReplaceAll(r.flags, "@key.", "@key.payload.")
		row = "payload." + row
	}
	r.flags = strings.ReplaceAll(r.flags, "after.", row)
	return r
}

// table makes the source table. Its long texts are hashes, which do not compress, so Postgres stores them apart.
func (v variant) table() string {
	idType, id, timeType := "bigint", "9007199254740992 + n", "timestamptz"
	if v.uuid {
		idType, id = "uuid", "md5(n::text)::uuid"
	}
	if v.timestamp {
		timeType = "timestamp"
	}
	return fmt.Sprintf(`create table posts (id %[1]s primary key, title text, body text default 'A default.',
			author_id int default 7, likes int default 0, created_at %[3]s default '2024-03-05 14:30:00.123456+01');
		create function id(n int) returns %[1]s return %[2]s;
		create function long(n int) returns text
			return (select string_agg(md5(n || ' ' || i), ' ') || ' %[4]s' from generate_series(1, 150) i);`,
		idType, id, timeType, sandbox.Marker("harassment"))
}

// differences lists the titles of the rows that are not stored as the table has them, or that only one side has.
const differences = `select coalesce(string_agg(coalesce(p.title, r.text), ', ' order by p.title), '')
	from (select *, concat_ws(E'\n\n', title, body) as text from posts where coalesce(title, body) is not null) p
	full join modpipe.results r on r.id = p.id::text
	where (r.text, r.flagged, r.incomplete, extract(epoch from r.created_at), jsonb_path_query_first(r.metadata, '$.*'))
	is distinct from (p.text, strpos(p.text, $1) > 0, false, extract(epoch from p.created_at), to_jsonb(p.author_id))`

func TestRealDebezium(t *testing.T) {
	documented := readRecipe(t)
	broker := startApache(t)
	connectors := startConnect(t, broker)
	for name, v := range map[string]variant{
		"recipe":           {},
		"default-identity": {defaultIdentity: true, uuid: true, timestamp: true},
		"schemas":          {schemas: true, defaultIdentity: true},
		"flat":             {flatten: true, uuid: true},
		"flat-schemas":     {flatten: true, schemas: true, defaultIdentity: true, timestamp: true},
		"flat-rewrite":     {flatten: true, rewrite: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server, err := localdb.StartTemporary(t.Context(), testdb.Options(), "wal_level=logical", "fsync=off")
			check(t, err)
			t.Cleanup(func() { check(t, server.Close()) })
			s := stackOn(t, server.URL)
			s.connect([]string{broker.addr}, name+".public.posts")
			r := v.apply(documented)
			testdb.Exec(t, s.pool, v.table()+r.sql)
			testdb.Exec(t, s.pool, `insert into posts (id, title, body)
				values (id(0), 'Sentinel', ''), (id(1), 'Short', 'Calm.'), (id(2), 'Long', long(2))`)
			address, err := url.Parse(server.URL)
			check(t, err)
			maps.Copy(r.config, map[string]string{"topic.prefix": name, "database.dbname": "postgres",
				"database.hostname": address.Hostname(), "database.port": address.Port()})
			c := addConnector(t, connectors, name, r.config)
			c.await(t, "the snapshot", func() bool {
				_, end := s.offsets()
				return end >= 3
			})
			worker := s.start(strings.Fields("run " + r.flags)...)
			s.changeTheTable(c, v)
			worker.stop()

			log := worker.stderr.String()
			equal(t, "a warning of TRUNCATE", strings.Contains(log, "was truncated"), !v.flatten)
			equal(t, "a warning of partial records", strings.Contains(log, "REPLICA IDENTITY"), v.defaultIdentity)
			omits(t, log, "lacks fields", "lacks the id", "names no post", "cannot be read")
			equal(t, "heartbeats", len(s.consume("__debezium-heartbeat."+name)) > 0, true)
			equal(t, "dead letters", s.count("dead_letters"), 0)
			s.placeholderStayedOut()
		})
	}
}

// changeTheTable makes each kind of change, and compares the results with the table after it.
func (s *stack) changeTheTable(c connector, v variant) {
	steps := 0
	// run returns how many inputs the change cost. An edit of the sentinel shows that the change has come through.
	run := func(sql string) (sent int) {
		steps++
		before, _ := s.sentWith("")
		sentinel := fmt.Sprint("Sentinel ", steps)
		testdb.Exec(s.t, s.pool, sql)
		testdb.Exec(s.t, s.pool, `insert into posts (id, title, body) values (id(0), $1, null)
			on conflict (id) do update set title = $1, body = null`, sentinel)
		c.await(s.t, sentinel, func() bool { return s.count("results where text = '"+sentinel+"'") == 1 })
		s.awaitCommitted()
		after, _ := s.sentWith("")
		return after - before - s.timesSent(sentinel)
	}
	step := func(sql, differing string) (sent int) {
		s.t.Helper()
		sent = run(sql)
		equal(s.t, "rows that differ after "+sql,
			testdb.Value[string](s.t, s.pool, differences, sandbox.Marker("harassment")), differing)
		return sent
	}

	step("select 'the snapshot'", "")
	step(`insert into posts (id, title, body) values (id(3), 'Third', long(3)), (id(4), 'Fourth', 'Gone soon.'),
		(id(5), 'No body', null), (id(6), null, null), (id(7), 'Moved', long(7)), (id(8), null, long(8))`, "")
	step("update posts set body = long(1) where id = id(4); update posts set body = 'Sorry.' where id = id(3)", "")

	const scores = `select string_agg((id, text, category_scores)::text, '' order by id) from modpipe.results
		where text !~ 'Sentinel'`
	before := s.text(scores)
	equal(s.t, "inputs for a like on a short post", step("update posts set likes = 1 where id = id(1)", ""), 0)
	equal(s.t, "inputs for a like on an untitled post", step("update posts set likes = 1 where id = id(8)", ""), 0)
	equal(s.t, "inputs for a like on a long post", step("update posts set likes = 1 where id = id(2)", ""), 0)
	s.want(before, scores)

	step("update posts set title = null, body = null where id = id(5)", "")
	step("update posts set id = id(11) where id = id(1)", "")
	step("delete from posts where id in (id(3), id(4))", "")
	s.want(fmt.Sprint(v.rewrite), `select exists (select from modpipe.result_history
		where id in (id(1)::text, id(3)::text, id(4)::text))`)

	// Under the default replica identity, these two changes come without the long text.
	partial := ""
	if v.defaultIdentity {
		partial = "Moved, Retitled"
	}
	step("update posts set id = id(17) where id = id(7); update posts set title = 'Retitled' where id = id(2)", partial)
	s.want(partial, `select coalesce(string_agg(title, ', ' order by title), '')
		from posts p join modpipe.results r on r.id = p.id::text where incomplete`)
	s.want("true", "select flagged from modpipe.results where id = id(2)::text")
	step("alter table posts replica identity full; update posts set likes = 3", "")

	stored := s.count("results")
	run("truncate posts")
	equal(s.t, "posts after TRUNCATE", s.count("results"), stored)
}
