package test

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"
	"testing"
)

const token = "a-token-of-some-length"

func TestTheDashboardGuardsItself(t *testing.T) {
	s := newStack(t)
	s.forum(50)
	s.start("serve", "--listen", "0.0.0.0:0").fails(2, "MODPIPE_TOKEN")
	s.start("serve", "--listen", ":0").fails(2, "MODPIPE_TOKEN")
	open := s.start("serve", "--listen", "127.0.0.1:0").url()
	s.env = append(s.env, "MODPIPE_TOKEN_FILE="+s.write("token", token))
	closed := s.start("serve", "--listen", "127.0.0.1:0").url()

	const label, asJSON = `{"source":"forum","id":"1","category":"hate","label":true}`, "Content-Type|application/json"
	for _, c := range []struct {
		want      int
		url, body string
		// header holds names and values in turn, between bars.
		header string
	}{
		{want: 200, url: open + "/api/stats", header: "Host|localhost:1"},
		{want: 403, url: open + "/api/stats", header: "Host|rebound.example"},
		{want: 403, url: open + "/", header: "Host|127.0.0.1.example"},
		{want: 403, url: open + "/api/labels", body: label, header: asJSON + "|Origin|http://other.example"},
		{want: 403, url: open + "/api/labels", body: label, header: asJSON + "|Sec-Fetch-Site|same-site"},
		{want: 400, url: open + "/api/labels", body: label, header: "Content-Type|text/plain"},
		{want: 400, url: open + "/api/labels", body: `{"lable":true}`, header: asJSON},
		{want: 422, url: open + "/api/labels", body: strings.Replace(label, `"1"`, `"999"`, 1), header: asJSON},
		{
			want: 400, url: open + "/api/policies", body: `{"name":"p","category":"hate","action":"block"}`,
			header: asJSON,
		},
		{
			want: 422, url: open + "/api/policies",
			body: `{"name":"p","category":"hate","action":"block","threshold":2}`, header: asJSON,
		},
		{want: 400, url: open + "/api/queue?limit=101"},
		{want: 400, url: open + "/api/calibration?threshold=NaN"},
		{want: 400, url: open + "/api/stats?since=soon"},
		{want: 422, url: open + "/api/queue?category=hate')--"},
		{want: 200, url: open + "/api/posts?id=%00%ff'"},
		{want: 400, url: open + "/api/quality"},
		{want: 400, url: open + "/api/quality?policy=p&by=%00"},
		{want: 422, url: open + "/api/quality?policy=p"},
		{want: 401, url: closed + "/api/stats"},
		{want: 401, url: closed + "/api/labels", body: label, header: asJSON + "|Authorization|Bearer wrong"},
		{
			want: 200, url: closed + "/api/stats",
			header: "Authorization|Bearer " + token + "|Host|dashboard.example",
		},
	} {
		method := http.MethodGet
		if c.body != "" {
			method = http.MethodPost
		}
		status, text, header := request(t, method, c.url, c.body, strings.Split(cmp.Or(c.header, "Accept|*/*"), "|")...)
		if status != c.want || !strings.HasPrefix(header.Get("Content-Security-Policy"), "default-src 'none'") {
			t.Errorf("%s with %s: %d %s", c.url, c.header, status, text)
		}
	}
	equal(t, "writes that got through", s.count("labels")+s.count("policies"), 0)
}

func TestTheReviewQueues(t *testing.T) {
	s := newStack(t)
	s.forum(300)
	s.run("labels", "sample", "--category", "harassment", "--size", "20")
	base := s.start("serve", "--listen", "0").url()
	ids := func(query string) string {
		_, text := get(t, base+"/api/queue?"+query)
		var ids []string
		for _, post := range decode[struct{ Posts []struct{ ID string } }](t, text).Posts {
			ids = append(ids, post.ID)
		}
		return strings.Join(ids, ",")
	}
	const first = "select string_agg(id, ',') from (select id from modpipe.results order by %s limit 3) r"
	s.want(ids("limit=3&offset=2"), fmt.Sprintf(first, "harassment desc offset 2"))
	s.want(ids("limit=3&order=nearest&threshold=0.3"), fmt.Sprintf(first, "abs(harassment - 0.3)"))
	sample := strings.Split(ids("order=sample"), ",")
	request(t, http.MethodPost, base+"/api/labels", `{"source":"forum","id":"`+sample[0]+
		`","category":"harassment","label":false}`, "Content-Type", "application/json")
	if rest := ids("order=sample"); len(sample) != 20 || rest != strings.Join(sample[1:], ",") {
		t.Errorf("after labelling the first of %v: %s", sample, rest)
	}
}
