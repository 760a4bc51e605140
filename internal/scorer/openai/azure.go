package openai

import (
	"net/http"
	"net/url"
	"regexp"
	"strings"
)

const azureAdvice = "this is an address of Azure OpenAI, which has no moderation endpoint; set the base URL " +
	"(--base-url, OPENAI_BASE_URL) to " + DefaultBaseURL + " with a key of OpenAI's, or to a compatible server"

var azureHost = regexp.MustCompile(
	`(?i)\.(?:(?:openai|cognitiveservices|services\.ai)\.azure|api\.cognitive\.microsoft)\.(?:com|us|cn)\.?$`)

// looksLikeAzure knows Azure OpenAI behind another host name, by the form of its URLs or the headers of its replies.
// A gateway that works can look the same, so this only explains a failure.
func looksLikeAzure(base *url.URL, reply http.Header) bool {
	return strings.Contains(base.Path, "/openai/deployments") || base.Query().Has("api-version") ||
		reply.Get("apim-request-id") != ""
}
