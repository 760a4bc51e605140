package kafka

import (
	"errors"
	"strings"

	"github.com/segmentio/kafka-go/sasl"
	"github.com/segmentio/kafka-go/sasl/plain"
	"github.com/segmentio/kafka-go/sasl/scram"

	"github.com/modpipe/modpipe/internal/source/signon"
)

// The values of Config.SASL that sign on with tokens.
const (
	oauthBearer = "oauthbearer"
	mskIAM      = "aws-msk-iam"
)

func (cfg Config) mechanism() (sasl.Mechanism, error) {
	name := strings.ToLower(cfg.SASL)
	algorithm, isSCRAM := map[string]scram.Algorithm{"scram-sha-256": scram.SHA256, "scram-sha-512": scram.SHA512}[name]
	switch {
	case name == oauthBearer:
		return cfg.oauth()
	case cfg.TokenFile+cfg.TokenURL != "" || len(cfg.TokenScopes)+len(cfg.TokenExtensions) > 0:
		return nil, errors.New("the --kafka-token flags need --kafka-sasl oauthbearer")
	case name == mskIAM && (cfg.AWSEnv == nil || len(cfg.Brokers) == 0):
		return nil, errors.New("aws-msk-iam needs Brokers, and AWSEnv such as os.Getenv")
	case name == mskIAM:
		return signon.ForMSK(cfg.Brokers[0], cfg.AWSEnv)
	case name == "" && cfg.Username == "":
		return nil, nil
	case name != "plain" && !isSCRAM:
		return nil, errors.New("--kafka-sasl must be plain, scram-sha-256 or scram-sha-512, " +
			"or with tokens oauthbearer or aws-msk-iam")
	case cfg.Username == "" || cfg.Password == "":
		return nil, errors.New("--kafka-sasl needs --kafka-username, " +
			"and MODPIPE_KAFKA_PASSWORD or MODPIPE_KAFKA_PASSWORD_FILE")
	case !isSCRAM:
		return plain.Mechanism{Username: cfg.Username, Password: cfg.Password}, nil
	}
	mechanism, err := scram.Mechanism(algorithm, cfg.Username, cfg.Password)
	if err != nil {
		// The library's error quotes the password.
		return nil, errors.New("the Kafka user name or password holds a character that SCRAM forbids")
	}
	return mechanism, nil
}

func (cfg Config) oauth() (sasl.Mechanism, error) {
	var bearer *signon.Bearer
	var err error
	switch {
	case (cfg.TokenFile == "") == (cfg.TokenURL == ""):
		err = errors.New("--kafka-sasl oauthbearer needs either --kafka-token-url or --kafka-token-file")
	case cfg.TokenFile != "":
		bearer, err = signon.FromFile(cfg.TokenFile)
	case cfg.Username == "" || cfg.Password == "":
		err = errors.New("--kafka-token-url needs the client's id in --kafka-username, " +
			"and its secret in MODPIPE_KAFKA_PASSWORD or MODPIPE_KAFKA_PASSWORD_FILE")
	default:
		bearer, err = signon.FromIssuer(signon.Client{
			TokenURL: cfg.TokenURL, ID: cfg.Username, Secret: cfg.Password, Scopes: cfg.TokenScopes})
	}
	if err != nil {
		return nil, err
	}
	return bearer, bearer.Extend(cfg.TokenExtensions)
}

// signOnAdvice says what to check when a broker refuses the sign-on.
func (c *Cluster) signOnAdvice() string {
	if _, hasTokens := c.sasl.(*signon.Bearer); hasTokens {
		return "check --kafka-sasl, and that the token's issuer, audience and scope, or the IAM policy, fit the broker"
	}
	return "check --kafka-sasl, --kafka-username and MODPIPE_KAFKA_PASSWORD"
}
