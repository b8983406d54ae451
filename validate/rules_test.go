package validate_test

import (
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	v "github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

type ruleCase struct {
	xml    string
	want   v.Reason
	detail string
}

func runRules(t *testing.T, cases map[string]ruleCase) {
	for name, c := range cases {
		t.Run(name, func(t *testing.T) { newServer().expect(t, st.Sign(c.xml), c.want, c.detail) })
	}
}

func confirmed(confirmations ...string) string {
	return st.Draft{Confirmations: strings.Join(confirmations, "")}.XML()
}

func TestStructure(t *testing.T) {
	runRules(t, map[string]ruleCase{
		"plain":              {plain(), accepted, ""},
		"default namespace":  {strings.NewReplacer("<saml:", "<", "</saml:", "</", "xmlns:saml", "xmlns").Replace(plain()), accepted, ""},
		"other prefix":       {strings.NewReplacer("<saml:", "<a:", "</saml:", "</a:", "xmlns:saml", "xmlns:a").Replace(plain()), accepted, ""},
		"other statements":   {edited("</saml:Assertion>", "<saml:Statement/><saml:AuthzDecisionStatement/></saml:Assertion>"), accepted, ""},
		"no AuthnStatement":  {without("saml:AuthnStatement"), accepted, ""},
		"version 2.1":        {edited(`"2.0"`, `"2.1"`), v.UnsupportedVersion, `"2.1"`},
		"no version":         {edited(` Version="2.0"`, ""), v.UnsupportedVersion, ""},
		"foreign version":    {edited(`Version=`, `xmlns:x="urn:x" x:Version=`), v.UnsupportedVersion, ""},
		"no ID":              {edited(` ID="_a"`, ""), v.MalformedAssertion, "ID"},
		"no IssueInstant":    {edited(` IssueInstant="`+at(0)+`"`, ""), v.MalformedAssertion, "IssueInstant"},
		"bad IssueInstant":   {edited(`IssueInstant="`, `IssueInstant="x`), v.MalformedAssertion, "not a time"},
		"foreign namespace":  {edited(st.Namespace, "urn:x"), v.NotAnAssertion, "urn:x"},
		"not an Assertion":   {strings.ReplaceAll(plain(), "saml:Assertion", "saml:Advice"), v.NotAnAssertion, "Advice"},
		"SAML 1.1":           {edited(st.Namespace, "urn:oasis:names:tc:SAML:1.0:assertion"), v.UnsupportedVersion, "SAML 1.1"},
		"foreign child":      {edited("</saml:Assertion>", `<x:Subject xmlns:x="urn:x"/></saml:Assertion>`), v.MalformedAssertion, "urn:x"},
		"nested assertion":   {edited("</saml:Assertion>", st.Draft{}.XML()+"</saml:Assertion>"), v.MalformedAssertion, "unexpected"},
		"two Subjects":       {twice("saml:Subject"), v.MalformedAssertion, "more than one Subject"},
		"two Conditions":     {twice("saml:Conditions"), v.MalformedAssertion, "more than one Conditions"},
		"two AuthnContexts":  {twice("saml:AuthnContext"), v.MalformedAssertion, "more than one AuthnContext"},
		"two classes":        {twice("saml:AuthnContextClassRef"), v.MalformedAssertion, "more than one"},
		"bad AuthnInstant":   {edited(`AuthnInstant="`, `AuthnInstant="x`), v.MalformedAssertion, "AuthnInstant"},
		"nameless attribute": {st.Draft{Attributes: st.Attribute("", "x")}.XML(), v.MalformedAssertion, "no Name"},
		"foreign attribute":  {st.Draft{Attributes: `<Attribute Name="a"/>`}.XML(), v.MalformedAssertion, "unexpected"},
		"foreign value":      {st.Draft{Attributes: `<saml:Attribute Name="a"><AttributeValue/></saml:Attribute>`}.XML(), v.MalformedAssertion, "unexpected"},
	})
}

func TestIssuer(t *testing.T) {
	runRules(t, map[string]ruleCase{
		"padded":      {st.Draft{Issuer: "\n  " + st.Issuer + "\n"}.XML(), accepted, ""},
		"unknown":     {st.Draft{Issuer: "https://other.example"}.XML(), v.UnknownIssuer, "other.example"},
		"letter case": {st.Draft{Issuer: strings.ToUpper(st.Issuer)}.XML(), v.UnknownIssuer, ""},
		"slash":       {st.Draft{Issuer: st.Issuer + "/"}.XML(), v.UnknownIssuer, ""},
		"empty":       {st.Draft{Issuer: " "}.XML(), v.MalformedAssertion, "Issuer"},
		"markup":      {st.Draft{Issuer: st.Issuer + "<b/>"}.XML(), v.MalformedAssertion, "unexpected"},
		"missing":     {without("saml:Issuer"), v.MalformedAssertion, "no Issuer"},
		"twice":       {twice("saml:Issuer"), v.MalformedAssertion, "more than one Issuer"},
	})
}

type silentTrust struct{}

func (silentTrust) Issuer(string, time.Time) (*v.Issuer, error) { return nil, nil }

func TestATrustThatReturnsNothingSaysNo(t *testing.T) {
	s := newServer()
	s.Trust = silentTrust{}
	s.expect(t, st.Sign(plain()), v.UnknownIssuer, st.Issuer)
}

func TestAudience(t *testing.T) {
	ours := st.Restriction(st.Endpoint)
	runRules(t, map[string]ruleCase{
		"one of several":    {edited(ours, st.Restriction("urn:other", st.Endpoint)), accepted, ""},
		"both restrictions": {edited(ours, ours+st.Restriction(st.Endpoint, "urn:other")), accepted, ""},
		"only the first":    {edited(ours, ours+st.Restriction("urn:other")), v.WrongAudience, "add `audience urn:other`"},
		"only the second":   {edited(ours, st.Restriction("urn:other")+ours), v.WrongAudience, ""},
		"trailing slash":    {edited(ours, st.Restriction(st.Endpoint+"/")), v.WrongAudience, "differs only by a trailing slash; add `audience " + st.Endpoint + "/`"},
		"letter case":       {edited(ours, st.Restriction(strings.ToUpper(st.Endpoint))), v.WrongAudience, "letter case"},
		"empty restriction": {edited(ours, ours+st.Restriction()), v.WrongAudience, "got none"},
		"foreign Audience":  {edited(ours, "<saml:AudienceRestriction><Audience>"+st.Endpoint+"</Audience></saml:AudienceRestriction>"), v.MalformedAssertion, ""},
		"no restriction":    {edited(ours, ""), v.NoAudience, st.Endpoint},
		"no Conditions":     {without("saml:Conditions"), v.NoAudience, ""},
	})
	s := newServer()
	s.issuer.Audiences, s.issuer.Recipients = []string{"urn:own", ""}, []string{"urn:own", ""}
	s.expect(t, st.Sign(st.Draft{Endpoint: "urn:own"}.XML()), accepted)
	s.expect(t, st.Sign(edited(ours, st.Restriction(""))), v.WrongAudience)
	s.expect(t, st.Sign(edited(`Recipient="`+st.Endpoint, `Recipient="`)), v.WrongRecipient)
}

func TestSubject(t *testing.T) {
	runRules(t, map[string]ruleCase{
		"missing":     {without("saml:Subject"), v.NoSubject, ""},
		"no NameID":   {without("saml:NameID"), v.NoSubject, "subject_attribute"},
		"empty":       {st.Draft{Subject: " "}.XML(), v.NoSubject, ""},
		"two NameIDs": {twice("saml:NameID"), v.MalformedAssertion, "more than one NameID"},
		"markup":      {st.Draft{Subject: "alice<b>x</b>"}.XML(), v.MalformedAssertion, "unexpected"},
		"BaseID":      {edited("<saml:NameID", "<saml:BaseID/><saml:NameID"), v.MalformedAssertion, "BaseID"},
		"both forms":  {edited("<saml:NameID", "<saml:EncryptedID/><saml:NameID"), v.MalformedAssertion, "both"},
	})
	s := newServer()
	s.issuer.AcceptNoNameID = true
	s.expect(t, st.Sign(without("saml:NameID")), accepted)
	s.expect(t, st.Sign(without("saml:Subject")), v.NoSubject)
}

func TestConfirmation(t *testing.T) {
	good, bare := st.Confirmation("", data(time.Minute)), st.Confirmation("", "")
	elsewhere := st.Confirmation("", `NotOnOrAfter="`+at(time.Minute)+`" Recipient="https://other.example"`)
	stale := st.Confirmation("", data(-time.Hour))
	runRules(t, map[string]ruleCase{
		"no data, expiry on Conditions":  {confirmed(bare), accepted, ""},
		"expiry on the data alone":       {window(st.Draft{}, ""), accepted, ""},
		"InResponseTo is ignored":        {confirmed(st.Confirmation("", data(time.Minute)+` InResponseTo="_x"`)), accepted, ""},
		"Address is ignored":             {confirmed(st.Confirmation("", data(time.Minute)+` Address="203.0.113.9"`)), accepted, ""},
		"bad ones spoil only themselves": {confirmed(stale, elsewhere, st.Confirmation("", data(0)+` NotBefore="x"`), good, stale), accepted, ""},
		"halves do not add up":           {confirmed(elsewhere, stale), v.WrongRecipient, "add `recipient https://other.example`"},
		"the nearest is reported":        {confirmed(st.Confirmation("", `NotOnOrAfter="`+at(-time.Hour)+`"`), elsewhere), v.WrongRecipient, "other.example"},
		"no expiry at all":               {window(st.Draft{Confirmations: bare}, ""), v.NoExpiry, "neither"},
		"data without expiry":            {confirmed(st.Confirmation("", `Recipient="`+st.Endpoint+`"`)), v.NoExpiry, "SubjectConfirmationData"},
		"data without Recipient":         {confirmed(st.Confirmation("", `NotOnOrAfter="`+at(time.Minute)+`"`)), v.WrongRecipient, "no Recipient"},
		"expired":                        {confirmed(stale), v.Expired, "SubjectConfirmationData"},
		"not yet":                        {confirmed(st.Confirmation("", data(4*time.Minute)+` NotBefore="`+at(3*time.Minute)+`"`)), v.NotYetValid, ""},
		"two data":                       {twice("saml:SubjectConfirmationData"), v.MalformedAssertion, "more than one"},
		"holder of key":                  {edited("cm:bearer", "cm:holder-of-key"), v.NoBearerConfirmation, ""},
		"none":                           {without("saml:SubjectConfirmation"), v.NoBearerConfirmation, ""},
		"empty presenter":                {confirmed(st.Confirmation(" ", data(time.Minute))), v.MalformedAssertion, "empty"},
		"unreadable presenter":           {confirmed(st.Edit(good, "<saml:SubjectConfirmationData", "<saml:BaseID/><saml:SubjectConfirmationData")), v.MalformedAssertion, "BaseID"},
	})
}

func TestAddress(t *testing.T) {
	for address, want := range map[string]v.Reason{
		"192.0.2.1": accepted, "::ffff:192.0.2.1": accepted, "": accepted, "192.0.2.2": v.WrongAddress, "host.example": v.WrongAddress,
	} {
		s := newServer()
		s.issuer.CheckAddress = true
		xml := st.Sign(confirmed(st.Confirmation("", data(time.Minute)+` Address="`+address+`"`)))
		s.expect(t, xml, want)
		if s.delivery.From = (netip.Addr{}); address != "" {
			s.expect(t, xml, v.WrongAddress)
		}
	}
}

func TestTimes(t *testing.T) {
	const skew, tick = 2 * time.Minute, time.Nanosecond
	until := func(text string) string { return window(st.Draft{}, `NotOnOrAfter="`+text+`"`) }
	from := func(offset time.Duration) string { return window(st.Draft{}, `NotBefore="`+at(offset)+`"`) }
	runRules(t, map[string]ruleCase{
		"last instant of the skew":  {until(at(-skew + tick)), accepted, ""},
		"NotOnOrAfter is exclusive": {until(at(-skew)), v.Expired, ""},
		"expired":                   {until(at(-4 * time.Minute)), v.Expired, "expired 4m ago"},
		"skew on the confirmation":  {confirmed(st.Confirmation("", data(-skew+tick))), accepted, ""},
		"first instant of the skew": {from(skew), accepted, ""},
		"before that":               {from(skew + tick), v.NotYetValid, "compare the clocks"},
		"issued in the future":      {edited(`IssueInstant="`+at(0), `IssueInstant="`+at(skew+tick)), v.NotYetValid, "IssueInstant"},
		"an empty window":           {window(st.Draft{}, `NotBefore="`+at(0)+`" NotOnOrAfter="`+at(0)+`"`), v.MalformedAssertion, "not before"},
		"longest lifetime":          {st.Draft{Lifetime: 2*time.Hour + skew}.XML(), accepted, ""},
		"too long":                  {st.Draft{Lifetime: 2*time.Hour + skew + tick}.XML(), v.LifetimeTooLong, "max_lifetime"},
		"too long without data":     {st.Draft{Lifetime: 9 * time.Hour, Confirmations: st.Confirmation("", "")}.XML(), v.LifetimeTooLong, "9h"},
		"a short confirmation":      {until("9999-12-31T23:59:59Z"), accepted, ""},
		"many digits":               {until("2030-01-31T12:01:00.1234567890123Z"), accepted, ""},
		"an offset":                 {until("2030-01-31T07:01:00-05:00"), accepted, ""},
		"an offset that has passed": {until("2030-01-31T12:30:00+01:00"), v.Expired, "30m ago"},
		"no zone is UTC":            {until("2030-01-31T12:01:00.5"), accepted, ""},
		"the zero time of .NET":     {until("0001-01-01T00:00:00Z"), v.Expired, ""},
		"empty":                     {until(""), v.MalformedAssertion, "not a time"},
		"a date":                    {until("2031-01-01"), v.MalformedAssertion, "not a time"},
	})
	s := newServer()
	s.MaxLifetime = 0
	s.expect(t, st.Sign(st.Draft{Lifetime: 1000 * time.Hour}.XML()), accepted)
}

func TestExpiries(t *testing.T) {
	later := st.Confirmation("", data(50*time.Minute)+` NotBefore="`+at(40*time.Minute)+`"`)
	confirmations := st.Confirmation("", data(2*time.Minute)) + later + st.Confirmation("", data(time.Minute))
	for conditions, want := range map[time.Duration][2]time.Duration{
		time.Hour: {2 * time.Minute, 50 * time.Minute}, 45 * time.Minute: {2 * time.Minute, 45 * time.Minute}, time.Second: {time.Second, time.Second},
	} {
		got := newServer().expect(t, st.Sign(st.Draft{Lifetime: conditions, Confirmations: confirmations}.XML()), accepted).Claims
		if !got.Expires.Equal(st.Noon().Add(want[0])) || !got.LastExpiry.Equal(st.Noon().Add(want[1])) {
			t.Errorf("Conditions of %s: got %s and %s, want %v", conditions, got.Expires, got.LastExpiry, want)
		}
	}
}

func TestNoConfirmationMayOutlastMaxLifetime(t *testing.T) {
	const forEver = `NotOnOrAfter="9999-01-01T00:00:00Z" Recipient="`
	beside := func(conditions time.Duration, other string) string {
		return st.Draft{Lifetime: conditions, Confirmations: st.Confirmation("", data(time.Minute)) + other}.XML()
	}
	far, long := st.Confirmation("", forEver+st.Endpoint+`"`), 1000*time.Hour
	runRules(t, map[string]ruleCase{
		"a second one":                  {beside(long, far), v.LifetimeTooLong, "another of its bearer confirmations"},
		"one for another server":        {beside(long, st.Confirmation("", forEver+`urn:other"`)), v.LifetimeTooLong, "max_lifetime"},
		"one that Conditions bound":     {beside(long, st.Confirmation("", "")), v.LifetimeTooLong, "max_lifetime"},
		"one within the bound":          {beside(long, st.Confirmation("", data(2*time.Hour))), accepted, ""},
		"one that Conditions cut short": {beside(time.Hour, far), accepted, ""},
		"one of another method":         {beside(long, st.Edit(far, "cm:bearer", "cm:holder-of-key")), accepted, ""},
	})
}

func TestConditions(t *testing.T) {
	with := func(conditions string) string { return st.Draft{Conditions: conditions}.XML() }
	typed := func(old, changed string) string { return with(st.Edit(st.Delegation("app"), old, changed)) }
	runRules(t, map[string]ruleCase{
		"all that are understood": {with(`<saml:OneTimeUse/><saml:ProxyRestriction Count="0"/>` + st.Delegation("app")), accepted, ""},
		"two OneTimeUse":          {with("<saml:OneTimeUse/><saml:OneTimeUse/>"), v.MalformedAssertion, "OneTimeUse"},
		"two ProxyRestrictions":   {with("<saml:ProxyRestriction/><saml:ProxyRestriction/>"), v.MalformedAssertion, "ProxyRestriction"},
		"two delegations":         {with(st.Delegation("a") + st.Delegation("b")), v.MalformedAssertion, "one Delegation"},
		"no delegate":             {with(st.Delegation()), v.MalformedAssertion, "at least one"},
		"empty delegate":          {with(st.Delegation("")), v.MalformedAssertion, "no NameID"},
		"unreadable delegate":     {typed("<saml:NameID>", "<saml:BaseID/><saml:NameID>"), v.MalformedAssertion, "BaseID"},
		"untyped":                 {with("<saml:Condition/>"), v.UnknownCondition, "Condition"},
		"foreign OneTimeUse":      {with(`<OneTimeUse xmlns="urn:x"/>`), v.UnknownCondition, "OneTimeUse"},
		"another type":            {typed("del:DelegationRestrictionType", "del:Other"), v.UnknownCondition, "del:Other"},
		"type of another schema":  {typed(`type="del:`, `type="xsi:`), v.UnknownCondition, ""},
		"type that is not xsi's":  {typed("XMLSchema-instance", "other"), v.UnknownCondition, ""},
		"foreign delegates":       {typed("conditions:delegation", "conditions:other"), v.UnknownCondition, ""},
		"foreign Condition":       {with(strings.ReplaceAll(st.Delegation("app"), "saml:Condition", "del:Condition")), v.UnknownCondition, ""},
	})
}

func TestPresenter(t *testing.T) {
	by := func(name string) string { return st.Confirmation(name, data(time.Minute)) }
	for name, c := range map[string]struct {
		draft st.Draft
		may   []string
	}{
		"nobody named":          {st.Draft{}, []string{"", "a", "b"}},
		"in the confirmation":   {st.Draft{Confirmations: by("a")}, []string{"a"}},
		"either confirmation":   {st.Draft{Confirmations: by("a") + by("b")}, []string{"a", "b"}},
		"one names nobody":      {st.Draft{Confirmations: by("") + by("a")}, []string{"", "a", "b"}},
		"a spoiled one is void": {st.Draft{Confirmations: by("a") + st.Confirmation("", data(-time.Hour))}, []string{"a"}},
		"the last delegate":     {st.Draft{Conditions: st.Delegation("a", "b")}, []string{"b"}},
		"both must agree":       {st.Draft{Confirmations: by("a"), Conditions: st.Delegation("b")}, nil},
	} {
		claims := newServer().expect(t, st.Sign(c.draft.XML()), accepted).Claims
		for _, client := range []string{"", "a", "b"} {
			if got := claims.PresentableBy(client); got != slices.Contains(c.may, client) {
				t.Errorf("%s: PresentableBy(%q) is %t", name, client, got)
			}
		}
	}
}

func TestClaims(t *testing.T) {
	xml := st.Draft{
		ID: "_a", Subject: "\n ali<!-- x -->ce<![CDATA[<&>]]>\u00a0\n\t", Conditions: "<saml:OneTimeUse/>",
		Attributes: st.Attribute("groups", "a", " b ") + st.Attribute("none") + st.Attribute("empty", "") +
			st.Attribute("element", "<saml:NameID>x</saml:NameID><other>y</other>") + st.Attribute("groups", "c"),
	}.XML()
	advice := "<saml:Advice>" + st.Draft{Subject: "root", Attributes: st.Attribute("groups", "admin")}.XML() + "</saml:Advice>"
	xml = st.Edit(xml, "</saml:Conditions>", "</saml:Conditions>"+advice)
	expiry := st.Noon().Add(5 * time.Minute)
	want := v.Assertion{
		ID: "_a", Issuer: st.Issuer, IssueInstant: st.Noon(), Expires: expiry, LastExpiry: expiry, OneTimeUse: true,
		Subject: "alice<&>\u00a0", SubjectFormat: "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress",
		Authentications: []v.Authentication{{Instant: st.Noon(), Context: st.Password, SessionIndex: "s1"}},
		Attributes:      map[string][]string{"groups": {"a", " b ", "c"}, "none": {}, "empty": {""}, "element": {}},
	}
	if got := newServer().expect(t, st.Sign(xml), accepted).Claims; !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestExplainListsEveryFailure(t *testing.T) {
	s := newServer()
	xml := []byte(st.Signing{By: st.Stranger()}.Sign(st.Draft{Endpoint: "urn:other", Now: st.Noon().Add(-time.Hour)}.XML()))
	report := s.Explain(xml, s.delivery)
	var failed []string
	for _, check := range report.Checks {
		if check.Detail == "" {
			t.Errorf("%s has no detail", check.Rule)
		}
		if !check.OK {
			failed = append(failed, check.Rule)
		}
	}
	if want := []string{"signature", "time", "audience", "confirmation", "recipient"}; !slices.Equal(failed, want) || report.Verified || report.Claims.Subject != st.Subject {
		t.Errorf("failed %v, want %v; %+v", failed, want, report)
	}
	if judged := s.Judge(xml, s.delivery); judged.Claims.Subject != "" || judged.Checks != nil {
		t.Errorf("Judge read on past a bad signature: %+v", judged)
	}
}

func TestDelegationInTheDefaultNamespace(t *testing.T) {
	condition := strings.NewReplacer("xmlns:del", "xmlns", "del:", "").Replace(st.Delegation("app"))
	if got := newServer().expect(t, st.Sign(st.Draft{Conditions: condition}.XML()), accepted).Claims.Delegates; !slices.Equal(got, []string{"app"}) {
		t.Errorf("the delegates are %q", got)
	}
}

func TestExplainSaysHowItWasWrapped(t *testing.T) {
	s := newServer()
	s.TryResponse, s.issuer.AcceptResponse = true, true
	report := s.Explain([]byte(st.Response(sealed(st.Encryption{}, st.Sign(plain())))), s.delivery)
	if got := report.Checks[0].Detail; got != "a SAML 2.0 Assertion, decrypted from AES-128-GCM, taken from a Response" {
		t.Errorf("got %q", got)
	}
}
