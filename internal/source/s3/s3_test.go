package s3

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// serve returns a client with static keys, and a way to fill its bucket "posts".
func serve(t *testing.T, wrap func(http.ResponseWriter) http.ResponseWriter) (*Client, func(key, content string)) {
	backend := s3mem.New()
	check(t, backend.CreateBucket("posts"))
	fake := gofakes3.New(backend).Server()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fake.ServeHTTP(wrap(w), r)
	}))
	t.Cleanup(server.Close)
	env := map[string]string{"AWS_ENDPOINT_URL": server.URL, "AWS_ACCESS_KEY_ID": "id", "AWS_SECRET_ACCESS_KEY": "key"}
	return New(func(name string) string { return env[name] }), func(key, content string) {
		meta := map[string]string{"Last-Modified": "Mon, 25 Mar 2024 14:30:00 GMT"}
		_, err := backend.PutObject("posts", key, meta, strings.NewReader(content), int64(len(content)), nil)
		check(t, err)
	}
}

func faithful(w http.ResponseWriter) http.ResponseWriter { return w }

// breaking ends each reply after a kilobyte.
type breaking struct{ http.ResponseWriter }

func (b breaking) Write(p []byte) (int, error) {
	n, _ := b.ResponseWriter.Write(p[:min(len(p), 1000)])
	if n < len(p) {
		_ = http.NewResponseController(b.ResponseWriter).Flush()
		panic(http.ErrAbortHandler)
	}
	return n, nil
}

func TestAPrefixIsAFolder(t *testing.T) {
	client, put := serve(t, faithful)
	for _, key := range []string{"day/b/c d.csv", "day/a.csv", "days/other.csv"} {
		put(key, "text")
	}
	objects, err := client.List(t.Context(), "s3://posts/day")
	if err != nil || len(objects) != 2 || objects[1].URL() != "s3://posts/day/b/c d.csv" {
		t.Fatal(objects, err)
	}
	if object, err := client.Stat(t.Context(), objects[1].URL()); err != nil || object != objects[1] {
		t.Error(object, err)
	}
	if _, err := client.Stat(t.Context(), "s3://posts/day"); !errors.Is(err, ErrNotFound) {
		t.Error(err)
	}
}

func TestABrokenDownloadGoesOn(t *testing.T) {
	wrap := func(w http.ResponseWriter) http.ResponseWriter { return breaking{ResponseWriter: w} }
	client, put := serve(t, wrap)
	content := strings.Repeat("0123456", 2000)
	put("a", content)
	object, err := client.Stat(t.Context(), "s3://posts/a")
	check(t, err)
	download, err := client.Open(t.Context(), object)
	check(t, err)
	defer download.Close()
	if got, err := io.ReadAll(download); err != nil || string(got) != content {
		t.Error(len(got), err)
	}
}

func TestAReplacedObjectIsNotRead(t *testing.T) {
	client, put := serve(t, faithful)
	put("a", "before")
	object, err := client.Stat(t.Context(), "s3://posts/a")
	check(t, err)
	put("a", "behind")
	download, err := client.Open(t.Context(), object)
	check(t, err)
	defer download.Close()
	if _, err := io.ReadAll(download); !errors.Is(err, errChanged) {
		t.Error(err)
	}
}
