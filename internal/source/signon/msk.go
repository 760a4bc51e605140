package signon

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/modpipe/modpipe/internal/source/s3"
)

var brokerRegion = regexp.MustCompile(`\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com`)

// ForMSK signs a new token for each connection, with the AWS keys, profile or role that getenv names. The region is
// the one in the broker's name, or else that of the environment.
func ForMSK(broker string, getenv func(string) string) (*Bearer, error) {
	region := cmp.Or(getenv("AWS_REGION"), getenv("AWS_DEFAULT_REGION"))
	if match := brokerRegion.FindStringSubmatch(broker); match != nil {
		region = match[1]
	}
	if region == "" {
		return nil, errors.New("--kafka-sasl aws-msk-iam needs the cluster's region: set AWS_REGION")
	}
	provider := s3.Credentials(getenv)
	lookUp := &credentials.CredContext{Client: &http.Client{Timeout: issuerTimeout}}
	return &Bearer{refused: provider.Expire, token: func(context.Context) (string, error) {
		keys, err := provider.GetWithContext(lookUp)
		if err != nil || keys.AccessKeyID == "" || keys.SecretAccessKey == "" {
			provider.Expire()
			return "", errors.New("no AWS credentials were found: " +
				"set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, or give the machine a role")
		}
		signed := presign(keys, region, time.Now()) + "&User-Agent=modpipe"
		return base64.RawURLEncoding.EncodeToString([]byte(signed)), nil
	}}, nil
}

// presign returns the URL that MSK takes as proof of identity, signed by Signature Version 4. minio-go presigns only
// for S3.
func presign(keys credentials.Value, region string, at time.Time) string {
	const algorithm = "AWS4-HMAC-SHA256"
	host := "kafka." + region + ".amazonaws.com"
	stamp := at.UTC().Format("20060102T150405Z")
	scopeParts := []string{stamp[:8], region, "kafka-cluster", "aws4_request"}
	scope := strings.Join(scopeParts, "/")
	values := url.Values{
		"Action":              {"kafka-cluster:Connect"},
		"X-Amz-Algorithm":     {algorithm},
		"X-Amz-Credential":    {keys.AccessKeyID + "/" + scope},
		"X-Amz-Date":          {stamp},
		"X-Amz-Expires":       {"900"},
		"X-Amz-SignedHeaders": {"host"},
	}
	if keys.SessionToken != "" {
		values.Set("X-Amz-Security-Token", keys.SessionToken)
	}
	query := strings.ReplaceAll(values.Encode(), "+", "%20")
	request := fmt.Sprintf("GET\n/\n%s\nhost:%s\n\nhost\n%x", query, host, sha256.Sum256(nil))
	toSign := fmt.Sprintf("%s\n%s\n%s\n%x", algorithm, stamp, scope, sha256.Sum256([]byte(request)))
	key := []byte("AWS4" + keys.SecretAccessKey)
	for _, part := range scopeParts {
		key = sign(key, part)
	}
	return fmt.Sprintf("https://%s/?%s&X-Amz-Signature=%x", host, query, sign(key, toSign))
}

func sign(key []byte, text string) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(text))
	return mac.Sum(nil)
}
