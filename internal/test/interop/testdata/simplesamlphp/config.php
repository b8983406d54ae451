<?php
// An IdP that keeps its files in the folder of this one.
$config = [
    'baseurlpath' => getenv('IDP_URL') . '/',
    'certdir' => __DIR__,
    'tempdir' => __DIR__,
    'metadatadir' => __DIR__ . '/metadata',
    'attributenamemapdir' => '/etc/simplesamlphp/attributemap/',
    'metadata.sources' => [['type' => 'flatfile'], ['type' => 'xml', 'file' => __DIR__ . '/sp.xml']],
    'secretsalt' => 'made up for the test',
    'auth.adminpassword' => 'made up for the test',
    'admin.checkforupdates' => false,
    'timezone' => 'UTC',
    'logging.handler' => 'stderr',
    'enable.saml20-idp' => true,
    'module.enable' => ['exampleauth' => true, 'core' => true, 'saml' => true],
    'store.type' => 'phpsession',
    'session.phpsession.savepath' => __DIR__,
    'session.cookie.secure' => false,
];
