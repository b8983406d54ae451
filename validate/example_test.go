package validate_test

import (
	"errors"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

func Example() {
	certificate, err1 := os.ReadFile("testdata/example-idp.pem")
	document, err2 := os.ReadFile("testdata/example-assertion.xml")
	keys, err3 := validate.ParseKeys(certificate)
	if err := errors.Join(err1, err2, err3); err != nil {
		log.Fatal(err)
	}
	validator := validate.Validator{
		Trust:       validate.Issuers{"https://idp.example.com": {Keys: keys}},
		Audiences:   []string{"https://as.example.com/oauth/token"},
		Recipients:  []string{"https://as.example.com/oauth/token"},
		ClockSkew:   2 * time.Minute,
		MaxLifetime: 2 * time.Hour,
	}

	noon := time.Date(2030, 1, 31, 12, 0, 0, 0, time.UTC) // a server passes time.Now()
	for _, now := range []time.Time{noon, noon.Add(time.Hour)} {
		assertion, err := validator.Validate(document, validate.Delivery{Time: now})
		if refusal, refused := errors.AsType[*validate.Refusal](err); refused {
			fmt.Println("refused:", refusal.Reason)
			continue
		}
		// Before issuing a token, claim assertion.Issuer and assertion.ID in a replay store.
		fmt.Println("accepted:", assertion.Subject, assertion.Attributes["groups"])
	}
	// Output:
	// accepted: alice@example.com [staff]
	// refused: expired
}
