// Package s3 reads and writes objects in Amazon S3 or a compatible server. A Client lists, opens, puts and removes
// Objects, which are named as s3://bucket/key.
package s3

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"
	"sync"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
)

const (
	scheme = "s3://"
	// attempts bounds the tries of one request, and those in a row to go on with a broken download.
	attempts = 5
)

var (
	// ErrNotFound is wrapped if there is no such object.
	ErrNotFound = errors.New("there is no such object: check the path")
	// ErrDenied is wrapped if the server refuses the credentials. It may also hide that there is no such object.
	ErrDenied = errors.New("S3 refuses access")
)

// IsURL reports whether path names something in S3.
func IsURL(path string) bool { return strings.HasPrefix(path, scheme) }

// Object is one version of an object.
type Object struct {
	Bucket, Key string
	Size        int64
	// ETag changes with the content.
	ETag string
}

// URL returns the object's name.
func (o Object) URL() string { return scheme + o.Bucket + "/" + o.Key }

// Client reaches one server.
type Client struct {
	connect func() (*minio.Core, error)
}

// New returns a client that takes its settings from the usual AWS variables when it is first used.
func New(getenv func(string) string) *Client {
	return &Client{connect: sync.OnceValues(func() (*minio.Core, error) { return connect(getenv) })}
}

func connect(getenv func(string) string) (*minio.Core, error) {
	custom := cmp.Or(getenv("AWS_ENDPOINT_URL_S3"), getenv("AWS_ENDPOINT_URL"))
	endpoint, err := url.Parse(cmp.Or(custom, "https://s3.amazonaws.com"))
	if err != nil || endpoint.Host == "" || strings.Trim(endpoint.Path, "/") != "" ||
		endpoint.Scheme != "http" && endpoint.Scheme != "https" {
		return nil, errors.New("AWS_ENDPOINT_URL is not a server's address: write it as https://host:port")
	}
	secure := endpoint.Scheme == "https"
	transport, err := minio.DefaultTransport(secure)
	if err != nil {
		return nil, err
	}
	if bundle := getenv("AWS_CA_BUNDLE"); bundle != "" && secure {
		pem, err := os.ReadFile(bundle)
		if err != nil {
			return nil, fmt.Errorf("AWS_CA_BUNDLE: %w", err)
		}
		transport.TLSClientConfig.RootCAs = x509.NewCertPool()
		if !transport.TLSClientConfig.RootCAs.AppendCertsFromPEM(pem) {
			return nil, errors.New("AWS_CA_BUNDLE holds no certificate: point it at a PEM file")
		}
	}
	return minio.NewCore(endpoint.Host, &minio.Options{
		Creds: credentialsFrom(getenv, custom != ""), Secure: secure, Transport: transport, MaxRetries: attempts,
		Region: cmp.Or(getenv("AWS_REGION"), getenv("AWS_DEFAULT_REGION")),
	})
}

// Credentials returns the credentials for AWS's own services. They are looked up on first use, and renewed.
func Credentials(getenv func(string) string) *credentials.Credentials {
	const customServer = false
	return credentialsFrom(getenv, customServer)
}

// credentialsFrom tries keys, a profile and a role in turn. Without any, requests are not signed.
func credentialsFrom(getenv func(string) string, customServer bool) *credentials.Credentials {
	if id := getenv("AWS_ACCESS_KEY_ID"); id != "" {
		return credentials.NewStaticV4(id, getenv("AWS_SECRET_ACCESS_KEY"), getenv("AWS_SESSION_TOKEN"))
	}
	providers := []credentials.Provider{&credentials.FileAWSCredentials{
		Filename: getenv("AWS_SHARED_CREDENTIALS_FILE"), Profile: getenv("AWS_PROFILE"),
	}}
	namedRole := cmp.Or(getenv("AWS_WEB_IDENTITY_TOKEN_FILE"), getenv("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"),
		getenv("AWS_CONTAINER_CREDENTIALS_FULL_URI")) != ""
	// An instance's role is of no use to another vendor's server, and should not be shown to it.
	instanceRole := !customServer && !strings.EqualFold(getenv("AWS_EC2_METADATA_DISABLED"), "true")
	if namedRole || instanceRole {
		providers = append(providers, &credentials.IAM{})
	}
	return credentials.NewChainCredentials(providers)
}

// split takes a key as it is written: as for the AWS tools, "%" and "?" mean nothing special.
func split(name string) (bucket, key string) {
	bucket, key, _ = strings.Cut(strings.TrimPrefix(name, scheme), "/")
	return bucket, key
}

// Stat returns the object of that name.
func (c *Client) Stat(ctx context.Context, name string) (Object, error) {
	core, err := c.connect()
	if err != nil {
		return Object{}, err
	}
	bucket, key := split(name)
	if key == "" || strings.HasSuffix(key, "/") {
		return Object{}, fmt.Errorf("%s: %w", name, ErrNotFound)
	}
	info, err := core.StatObject(ctx, bucket, key, minio.StatObjectOptions{})
	if err != nil {
		return Object{}, fmt.Errorf("%s: %w", name, explain(err))
	}
	return Object{Bucket: bucket, Key: key, Size: info.Size, ETag: info.ETag}, nil
}

// List returns the objects at any depth below a folder, in the order of their keys.
func (c *Client) List(ctx context.Context, folder string) ([]Object, error) {
	core, err := c.connect()
	if err != nil {
		return nil, err
	}
	bucket, prefix := split(strings.TrimSuffix(folder, "/") + "/")
	var objects []Object
	for info := range core.ListObjectsIter(ctx, bucket, minio.ListObjectsOptions{Prefix: prefix, Recursive: true}) {
		if info.Err != nil {
			return nil, fmt.Errorf("list %s: %w", folder, explain(info.Err))
		}
		if !strings.HasSuffix(info.Key, "/") { // Consoles make such objects to show empty folders.
			objects = append(objects, Object{Bucket: bucket, Key: info.Key, Size: info.Size, ETag: info.ETag})
		}
	}
	return objects, ctx.Err()
}

// explain adds the remedy.
func explain(err error) error {
	response := minio.ToErrorResponse(err)
	switch {
	case errors.Is(err, context.Canceled):
		return err
	case response.Code == minio.NoSuchBucket:
		return errors.New("there is no such bucket: check its name and AWS_ENDPOINT_URL")
	case response.StatusCode == http.StatusNotFound:
		return ErrNotFound
	case response.StatusCode == http.StatusPreconditionFailed:
		return errChanged
	case response.StatusCode == http.StatusForbidden, response.StatusCode == http.StatusUnauthorized:
		return fmt.Errorf("%w (%w): check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, "+
			"and that they may list the bucket and get its objects", ErrDenied, err)
	default:
		return fmt.Errorf("S3 failed (%w): check the path, AWS_ENDPOINT_URL and AWS_REGION, and try again", err)
	}
}
