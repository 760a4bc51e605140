package openai

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"reflect"
	"strings"
	"testing"

	official "github.com/openai/openai-go/v3"
	"github.com/openai/openai-go/v3/option"
	"github.com/tidwall/gjson"

	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/pipeline"
)

// OpenAI's own client is the authority on the wire format.
// These tests hold the stand-in, and through it this package, against it.
func officialClient(t *testing.T, s *sandbox.StandIn) official.Client {
	t.Helper()
	transport := &http.Transport{}
	t.Cleanup(transport.CloseIdleConnections)
	return official.NewClient(option.WithBaseURL(s.URL), option.WithAPIKey("key"), option.WithMaxRetries(0),
		option.WithHTTPClient(&http.Client{Transport: transport}))
}

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func TestTheOfficialClientReadsTheStandIn(t *testing.T) {
	s := standIn(t, sandbox.Behaviour{Key: "key"})
	client := officialClient(t, s)
	texts := []string{"calm", sandbox.Marker("violence")}
	params := official.ModerationNewParams{Input: official.ModerationNewParamsInputUnion{OfStringArray: texts}}
	reply := must(client.Moderations.New(t.Context(), params))(t)
	if r := reply.Results; len(r) != 2 || r[0].Flagged || !r[1].Flagged || !r[1].Categories.Violence ||
		r[0].CategoryScores.Harassment != sandbox.Scores("calm")[0] ||
		len(r[0].CategoryScores.JSON.ExtraFields) != 0 || !r[0].CategoryScores.JSON.SelfHarmIntent.Valid() ||
		r[0].CategoryAppliedInputTypes.Hate[0] != "text" {
		t.Errorf("%s", reply.RawJSON())
	}

	image := official.ModerationImageURLInputImageURLParam{URL: "https://example.invalid/a.png"}
	var parts official.ModerationNewParams
	parts.Input.OfModerationMultiModalArray = []official.ModerationMultiModalInputUnionParam{
		official.ModerationMultiModalInputParamOfText("calm"),
		official.ModerationMultiModalInputParamOfImageURL(image),
	}
	if r := must(client.Moderations.New(t.Context(), parts))(t).Results; len(r) != 1 ||
		len(r[0].CategoryAppliedInputTypes.Violence) != 2 {
		t.Errorf("text and an image gave %+v", r)
	}

	for fault, want := range map[sandbox.Fault]official.Error{
		sandbox.WrongKey:    {StatusCode: 401, Type: "invalid_request_error", Code: "invalid_api_key"},
		sandbox.WrongModel:  {StatusCode: 400, Type: "invalid_request_error", Param: "model"},
		sandbox.NoQuota:     {StatusCode: 429, Type: "insufficient_quota", Code: "insufficient_quota"},
		sandbox.RateLimited: {StatusCode: 429, Type: "requests", Code: "rate_limit_exceeded"},
		sandbox.ServerError: {StatusCode: 500, Type: "server_error"},
	} {
		s.Set(sandbox.Behaviour{Fault: func(context.Context, sandbox.Request) sandbox.Fault { return fault }})
		_, err := client.Moderations.New(t.Context(), params)
		if e, ok := errors.AsType[*official.Error](err); !ok || e.StatusCode != want.StatusCode ||
			e.Type != want.Type || e.Code != want.Code || e.Param != want.Param || e.Message == "" {
			t.Errorf("fault %d: %v", fault, err)
		}
	}
}

func TestRequestsAreTheOfficialClients(t *testing.T) {
	c := newClient(t, Config{BaseURL: "http://127.0.0.1/v1"})
	image := official.ModerationMultiModalInputParamOfImageURL(official.ModerationImageURLInputImageURLParam{URL: "u"})
	for in, theirs := range map[pipeline.Input]official.ModerationNewParamsInputUnion{
		{Text: "a"}:  {OfStringArray: []string{"a"}},
		{Image: "u"}: {OfModerationMultiModalArray: []official.ModerationMultiModalInputUnionParam{image}},
	} {
		want := must(official.ModerationNewParams{Model: "asked", Input: theirs}.MarshalJSON())(t)
		got := must(c.encode([]pipeline.Input{in}))(t)
		if !reflect.DeepEqual(gjson.ParseBytes(got).Value(), gjson.ParseBytes(want).Value()) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestBothClientsShareABatch(t *testing.T) {
	s := standIn(t, sandbox.Behaviour{})
	ctx := t.Context()
	ours := newClient(t, Config{BaseURL: s.URL})
	theirs := officialClient(t, s)
	line := must(ours.BatchLine("7", []pipeline.Input{{Text: "calm"}}))(t)

	// They upload and create; we find, poll and read.
	file := must(theirs.Files.New(ctx, official.FileNewParams{
		File:    official.File(bytes.NewReader(line), "a.jsonl", "application/jsonl"),
		Purpose: official.FilePurposeBatch,
	}))(t)
	created := must(theirs.Batches.New(ctx, official.BatchNewParams{InputFileID: file.ID,
		Endpoint:         official.BatchNewParamsEndpointV1Moderations,
		CompletionWindow: official.BatchNewParamsCompletionWindow24h}))(t)
	b := must(ours.Batch(ctx, must(ours.FindBatch(ctx, file.ID))(t).ID))(t)
	var answers []BatchAnswer
	err := ours.ReadAnswers(ctx, b.OutputFileID, func(a BatchAnswer) error { answers = append(answers, a); return nil })
	if err != nil || b.ID != created.ID || !b.Ended() || len(answers) != 1 || answers[0].CustomID != "7" ||
		answers[0].Results[0].Scores[0].Value != sandbox.Scores("calm")[0] {
		t.Errorf("%v, %+v, %+v", err, b, answers)
	}

	// We upload and create; they list, poll, read and delete.
	upload := io.NewSectionReader(bytes.NewReader(line), 0, int64(len(line)))
	b = must(ours.CreateBatch(ctx, must(ours.Upload(ctx, "b.jsonl", upload))(t)))(t)
	polled := must(theirs.Batches.Get(ctx, b.ID))(t)
	content := must(theirs.Files.Content(ctx, polled.OutputFileID))(t) //nolint:bodyclose // closed on the next line
	defer content.Body.Close()
	if polled.Status != official.BatchStatusCompleted || polled.RequestCounts.Completed != 1 ||
		len(must(theirs.Batches.List(ctx, official.BatchListParams{}))(t).Data) != 2 ||
		!strings.Contains(string(must(io.ReadAll(content.Body))(t)), `"custom_id":"7"`) ||
		!must(theirs.Files.Delete(ctx, polled.InputFileID))(t).Deleted {
		t.Errorf("%s", polled.RawJSON())
	}
}
