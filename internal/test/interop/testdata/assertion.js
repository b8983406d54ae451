// Prints an assertion made by the npm package saml: node assertion.js OPTIONS_AS_JSON
const { Saml20 } = require('saml');

Saml20.create(JSON.parse(process.argv[2]), (error, xml) => {
  if (error) throw error;
  process.stdout.write(xml);
});
