<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="@URL@/provider">
  <SPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">
    <KeyDescriptor>
      <KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#">
        <X509Data><X509Certificate>@CERTIFICATE@</X509Certificate></X509Data>
      </KeyInfo>
    </KeyDescriptor>
    <AssertionConsumerService index="0" isDefault="true" Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST"
                              Location="@URL@@ENDPOINT@/@POST@"/>
    <AssertionConsumerService index="1" Binding="urn:oasis:names:tc:SAML:2.0:bindings:PAOS"
                              Location="@URL@@ENDPOINT@/@PAOS@"/>
  </SPSSODescriptor>
</EntityDescriptor>
