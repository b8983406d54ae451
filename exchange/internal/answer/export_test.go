package answer

// MaxHeld is maxHeld, for the tests that go through an Exchange.
const MaxHeld = maxHeld
