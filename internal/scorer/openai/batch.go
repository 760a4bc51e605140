package openai

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime/multipart"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/modpipe/modpipe/pipeline"
)

// The Batch API's limits on one file.
const (
	MaxBatchLines = 50_000
	MaxBatchBytes = 200_000_000
)

const moderationsPath = "/v1/moderations"

// Batch is a job of the Batch API.
type Batch struct {
	ID           string `json:"id"`
	Status       string `json:"status"`
	InputFileID  string `json:"input_file_id"`
	OutputFileID string `json:"output_file_id"`
	ErrorFileID  string `json:"error_file_id"`
	Errors       struct {
		Data []struct {
			Code    string `json:"code"`
			Message string `json:"message"`
		} `json:"data"`
	} `json:"errors"`
	RequestCounts struct {
		Total     int `json:"total"`
		Completed int `json:"completed"`
		Failed    int `json:"failed"`
	} `json:"request_counts"`
}

// Ended reports whether the job will change no more.
func (b Batch) Ended() bool {
	return slices.Contains([]string{"completed", "failed", "expired", "cancelled"}, b.Status)
}

var (
	queueFull    = regexp.MustCompile(`(?i)token_limit_exceeded|enqueued token limit`)
	inputMissing = regexp.MustCompile(
		`(?i)file.*(?:not[ _]found|not be found|not exist|deleted|expired)|(?:not find|no such|to find).*file`)
)

// BatchFailure says why a job has failed. That is Unavailable if its input file was not found, so that a new upload
// may pass, and otherwise Denied.
func (c *Client) BatchFailure(b Batch) *pipeline.Error {
	var reasons []string
	advice := ""
	for _, e := range b.Errors.Data {
		reasons = append(reasons, e.Code+": "+e.Message)
		if billing := billingAdvice(e.Code); billing != "" {
			advice = ": " + billing
		}
	}
	reason := strings.Join(reasons, "; ")
	failure := &pipeline.Error{Fault: pipeline.Denied, Detail: c.quote(reason)}
	failure.Message = fmt.Sprintf("the batch %s failed (%s)%s", b.ID, failure.Detail, advice)
	if inputMissing.MatchString(reason) {
		failure.Fault = pipeline.Unavailable
	}
	return failure
}

// QueueFull reports whether err says that the batch queue had no room for a job.
func QueueFull(err error) bool {
	e, ok := errors.AsType[*pipeline.Error](err)
	return ok && queueFull.MatchString(e.Detail)
}

// BatchLine returns one line of an input file, with its line break.
func (c *Client) BatchLine(customID string, inputs []pipeline.Input) ([]byte, error) {
	body, err := c.encode(inputs)
	if err != nil {
		return nil, err
	}
	return fmt.Appendf(nil, `{"custom_id":%q,"method":"POST","url":%q,"body":%s}`+"\n", customID,
		moderationsPath, body), nil
}

type storedFile struct {
	ID       string `json:"id"`
	Filename string `json:"filename"`
}

func call[T any](
	ctx context.Context, c *Client, method, path, contentType string, body io.Reader,
) (value T, err error) {
	resp, err := c.do(ctx, method, path, contentType, body)
	if err != nil {
		return value, err
	}
	var text bytes.Buffer
	if err := readBody(resp, &text); err != nil {
		return value, c.transportError(err)
	}
	if json.Unmarshal(text.Bytes(), &value) != nil {
		return value, &pipeline.Error{
			Fault:   pipeline.Unreachable,
			Message: "the reply of " + c.Endpoint() + " is not the Batch API's: " + c.baseURLAdvice(),
		}
	}
	return value, nil
}

// Upload stores an input file and returns its id. name must end in .jsonl.
func (c *Client) Upload(ctx context.Context, name string, content *io.SectionReader) (string, error) {
	var frame bytes.Buffer
	form := multipart.NewWriter(&frame)
	err := form.WriteField("purpose", "batch")
	_, partErr := form.CreateFormFile("file", name)
	head := bytes.Clone(frame.Bytes())
	frame.Reset()
	if err := errors.Join(err, partErr, form.Close()); err != nil {
		return "", err
	}
	body := sizedBody{
		Reader: io.MultiReader(bytes.NewReader(head), content, &frame),
		size:   int64(len(head)+frame.Len()) + content.Size(),
	}
	file, err := call[storedFile](ctx, c, http.MethodPost, "files", form.FormDataContentType(), body)
	if err == nil && file.ID == "" {
		err = errors.New("the upload's reply names no file")
	}
	return file.ID, err
}

// CreateBatch starts a job. It is not safe to repeat: ask FindBatch first.
func (c *Client) CreateBatch(ctx context.Context, fileID string) (Batch, error) {
	body := fmt.Sprintf(`{"input_file_id":%q,"endpoint":%q,"completion_window":"24h"}`, fileID, moderationsPath)
	return call[Batch](ctx, c, http.MethodPost, "batches", "application/json", strings.NewReader(body))
}

// Batch returns a job's state.
func (c *Client) Batch(ctx context.Context, id string) (Batch, error) {
	return call[Batch](ctx, c, http.MethodGet, "batches/"+url.PathEscape(id), "", nil)
}

type page[T any] struct {
	Data    []T  `json:"data"`
	HasMore bool `json:"has_more"`
}

// FindBatch returns the job that was made from a file, or the zero Batch.
func (c *Client) FindBatch(ctx context.Context, fileID string) (Batch, error) {
	for query := "batches?limit=100"; ; {
		list, err := call[page[Batch]](ctx, c, http.MethodGet, query, "", nil)
		if i := slices.IndexFunc(list.Data, func(b Batch) bool { return b.InputFileID == fileID }); i >= 0 {
			return list.Data[i], nil
		}
		if err != nil || !list.HasMore || len(list.Data) == 0 {
			return Batch{}, err
		}
		query = "batches?limit=100&after=" + url.QueryEscape(list.Data[len(list.Data)-1].ID)
	}
}

// HasOpenBatches reports whether any of the newest jobs that the key can see is known not to have ended.
func (c *Client) HasOpenBatches(ctx context.Context) bool {
	list, _ := call[page[Batch]](ctx, c, http.MethodGet, "batches?limit=100", "", nil)
	return slices.ContainsFunc(list.Data, func(b Batch) bool { return !b.Ended() })
}

// FindFiles returns the ids of the newest input files that have the name.
func (c *Client) FindFiles(ctx context.Context, name string) (ids []string, err error) {
	list, err := call[page[storedFile]](ctx, c, http.MethodGet, "files?purpose=batch", "", nil)
	for _, file := range list.Data {
		if file.Filename == name {
			ids = append(ids, file.ID)
		}
	}
	return ids, err
}

// DeleteFile succeeds also if the file is gone.
func (c *Client) DeleteFile(ctx context.Context, id string) error {
	resp, err := c.do(ctx, http.MethodDelete, "files/"+url.PathEscape(id), "", nil)
	if NotFound(err) {
		return nil
	} else if err != nil {
		return err
	}
	var reply bytes.Buffer
	if readBody(resp, &reply) == nil && gjson.GetBytes(reply.Bytes(), "deleted").Type == gjson.False {
		return errors.New("the server says that it has kept the file")
	}
	return nil
}

// NotFound reports whether err is a 404.
func NotFound(err error) bool {
	e, ok := errors.AsType[*pipeline.Error](err)
	return ok && e.Status == http.StatusNotFound
}

// BatchAnswer is one line of an output or error file. With neither Results nor Err, the request was never run.
type BatchAnswer struct {
	CustomID string
	Results  []pipeline.Result
	Err      *pipeline.Error
}

// ReadAnswers streams an output or error file.
func (c *Client) ReadAnswers(ctx context.Context, fileID string, each func(BatchAnswer) error) error {
	resp, err := c.do(ctx, http.MethodGet, "files/"+url.PathEscape(fileID)+"/content", "", nil)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	lines := bufio.NewScanner(resp.Body)
	lines.Buffer(nil, maxReplyBytes)
	for lines.Scan() {
		line := gjson.Parse(lines.Text())
		answer := BatchAnswer{CustomID: line.Get("custom_id").Str}
		switch status, body := int(line.Get("response.status_code").Int()), line.Get("response.body").Raw; {
		case status == http.StatusOK:
			answer.Results, answer.Err = c.decode([]byte(body))
		case status != 0:
			answer.Err = c.replyError(status, nil, body)
		// Codes such as batch_expired mean that the line was never tried.
		case !strings.HasPrefix(line.Get("error.code").Str, "batch_"):
			answer.Err = c.replyError(http.StatusInternalServerError, nil, line.Raw)
		}
		if lines.Err() != nil {
			break // The line is cut short.
		}
		if err := each(answer); err != nil {
			return err
		}
	}
	if err := lines.Err(); err != nil {
		return c.transportError(err)
	}
	return nil
}
