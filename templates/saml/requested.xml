{%- for attribute in requested %}
      <md:RequestedAttribute
        {%- if crate::saml::attribute_uri(attribute.name).is_some() %} FriendlyName="{{ crate::saml::attribute_name(attribute.name) }}"{% endif %} Name="{{ attribute.name }}"
        {%- if let Some(format) = attribute.format %} NameFormat="{{ format }}"{% endif %} isRequired="{{ attribute.is_required }}"/>
{%- endfor %}
