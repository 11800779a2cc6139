<md:EntityDescriptor xmlns:md="urn:oasis:names:tc:SAML:2.0:metadata" xmlns:shibmd="urn:mace:shibboleth:metadata:1.0" entityID="{{ entity_id }}">
  <md:IDPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">
    <md:Extensions>
      <shibmd:Scope regexp="false">{{ domain }}</shibmd:Scope>
      {%- if let Some(name) = name %}
      <mdui:UIInfo xmlns:mdui="{{ xml::UI }}"><mdui:DisplayName xml:lang="en">{{ name }}</mdui:DisplayName></mdui:UIInfo>
      {%- endif %}
    </md:Extensions>
    <md:KeyDescriptor use="signing">
      {{ key_info|safe }}
    </md:KeyDescriptor>
    <md:NameIDFormat>urn:oasis:names:tc:SAML:2.0:nameid-format:transient</md:NameIDFormat>
    <md:NameIDFormat>urn:oasis:names:tc:SAML:2.0:nameid-format:persistent</md:NameIDFormat>
    <md:SingleSignOnService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect" Location="{{ browser_origin }}{{ super::SSO_PATH }}"/>
    <md:SingleSignOnService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST" Location="{{ browser_origin }}{{ super::SSO_PATH }}"/>
    <md:SingleSignOnService Binding="urn:oasis:names:tc:SAML:2.0:bindings:SOAP" Location="{{ origin }}{{ super::ECP_PATH }}"/>
  </md:IDPSSODescriptor>
</md:EntityDescriptor>
