{%- macro names(label) %}
      {%- for (language, name) in label.names %}
        <mdui:DisplayName xml:lang="{{ language }}">{{ name }}</mdui:DisplayName>
      {%- endfor %}
{%- endmacro %}
{%- macro endpoints(element, list) %}
    {%- for endpoint in list.iter() %}
    <{{ element }} index="{{ endpoint.index }}"{% if loop.first %} isDefault="true"{% endif %} Binding="{{ endpoint.binding }}" Location="{{ endpoint.location }}"/>
    {%- endfor %}
{%- endmacro -%}
{%- if !tags.is_empty() || registrar.is_some() %}
  <md:Extensions>
    {%- if let Some(registrar) = registrar %}
    <mdrpi:RegistrationInfo xmlns:mdrpi="{{ xml::REGISTRATION }}" registrationAuthority="{{ registrar }}"/>
    {%- endif %}
    {%- if !tags.is_empty() %}
    {% include "saml/tags.xml" %}
    {%- endif %}
  </md:Extensions>
{%- endif %}
{%- if let Some(idp) = idp %}
  <md:IDPSSODescriptor protocolSupportEnumeration="{{ xml::PROTOCOL }}" WantAuthnRequestsSigned="{{ idp.wants_signed_requests }}">
    <md:Extensions>
      {%- for scope in idp.scopes %}
      <shibmd:Scope xmlns:shibmd="{{ xml::SHIBBOLETH }}" regexp="false">{{ scope }}</shibmd:Scope>
      {%- endfor %}
      {%- if !idp.label.names.is_empty() %}
      <mdui:UIInfo xmlns:mdui="{{ xml::UI }}">
        {%- call names(idp.label) %}{% endcall %}
      </mdui:UIInfo>
      {%- endif %}
    </md:Extensions>
    {%- for certificate in idp.certificates %}
    <md:KeyDescriptor use="signing">{{ self::key_info(certificate)|safe }}</md:KeyDescriptor>
    {%- endfor %}
    {%- for (binding, location) in idp.sso_endpoints() %}
    <md:SingleSignOnService Binding="{{ xml::BINDINGS }}{{ binding }}" Location="{{ location }}"/>
    {%- endfor %}
  </md:IDPSSODescriptor>
{%- endif %}
{%- if let Some(service) = service %}
  <md:SPSSODescriptor protocolSupportEnumeration="{{ xml::PROTOCOL }}" AuthnRequestsSigned="{{ service.signs_requests }}" WantAssertionsSigned="{{ service.wants_signed_assertions }}">
    {%- let has_info = !service.label.names.is_empty() || !service.privacy_urls.is_empty() %}
    {%- if has_info || !service.discovery_returns.is_empty() %}
    <md:Extensions xmlns:idpdisc="{{ xml::DISCOVERY }}">
      {%- call endpoints("idpdisc:DiscoveryResponse", service.discovery_returns) %}{% endcall %}
      {%- if has_info %}
      <mdui:UIInfo xmlns:mdui="{{ xml::UI }}">
        {%- call names(service.label) %}{% endcall %}
        {%- for (language, url) in service.privacy_urls %}
        <mdui:PrivacyStatementURL xml:lang="{{ language }}">{{ url }}</mdui:PrivacyStatementURL>
        {%- endfor %}
      </mdui:UIInfo>
      {%- endif %}
    </md:Extensions>
    {%- endif %}
    {%- for key in service.keys %}
    <md:KeyDescriptor{% if let Some(usage) = key.usage %} use="{{ usage }}"{% endif %}>
      {{ self::key_info(key.certificate)|safe }}
      {%- for algorithm in key.algorithms %}
      <md:EncryptionMethod Algorithm="{{ algorithm }}"/>
      {%- endfor %}
    </md:KeyDescriptor>
    {%- endfor %}
    {%- for format in service.name_formats %}
    <md:NameIDFormat>{{ format }}</md:NameIDFormat>
    {%- endfor %}
    {%- call endpoints("md:AssertionConsumerService", service.consumers) %}{% endcall %}
    {%- let requested = service.requested %}
    {%- if !requested.is_empty() %}
    <md:AttributeConsumingService index="{{ service.requested_index }}">
      <md:ServiceName xml:lang="en">{{ service.name() }}</md:ServiceName>
      {%- include "saml/requested.xml" %}
    </md:AttributeConsumingService>
    {%- endif %}
  </md:SPSSODescriptor>
{%- endif %}
