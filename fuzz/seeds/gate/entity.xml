<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" xmlns:u="urn:oasis:names:tc:SAML:metadata:ui" xmlns:d="http://www.w3.org/2000/09/xmldsig#" entityID="urn:e">
<Extensions><RegistrationInfo xmlns="urn:oasis:names:tc:SAML:metadata:rpi" registrationAuthority="TEXT"/>
<EntityAttributes xmlns="urn:oasis:names:tc:SAML:metadata:attribute"><Attribute xmlns="urn:oasis:names:tc:SAML:2.0:assertion" Name="http://macedir.org/entity-category"><AttributeValue>TEXT</AttributeValue></Attribute></EntityAttributes></Extensions>
<IDPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">
<Extensions><Scope xmlns="urn:mace:shibboleth:metadata:1.0">a.example</Scope><u:UIInfo><u:DisplayName xml:lang="TEXT">TEXT</u:DisplayName></u:UIInfo></Extensions>
<KeyDescriptor><d:KeyInfo><d:X509Certificate>AAAA</d:X509Certificate></d:KeyInfo></KeyDescriptor>
<SingleSignOnService Binding="urn:oasis:names:tc:SAML:2.0:bindings:SOAP" Location="https://a.example/?TEXT"/></IDPSSODescriptor>
<SPSSODescriptor><Extensions><u:UIInfo><u:PrivacyStatementURL xml:lang="en">https://TEXT</u:PrivacyStatementURL></u:UIInfo></Extensions>
<KeyDescriptor use="TEXT"><d:KeyInfo><d:X509Certificate>AAAA</d:X509Certificate></d:KeyInfo><EncryptionMethod Algorithm="TEXT"/></KeyDescriptor>
<NameIDFormat>TEXT</NameIDFormat><AssertionConsumerService Binding="TEXT" index="TEXT" Location="https://a.example/TEXT"/>
<AttributeConsumingService><RequestedAttribute Name="TEXT" NameFormat="TEXT"/></AttributeConsumingService></SPSSODescriptor>
</EntityDescriptor>
