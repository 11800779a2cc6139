<SPConfig xmlns="urn:mace:shibboleth:3.0:native:sp:config" clockSkew="180" logger="@DIR@/shibboleth.logger">
  <UnixListener address="@DIR@/run/shibd.sock"/>
  <ApplicationDefaults entityID="@URL@/provider" REMOTE_USER="eppn">
    <Sessions lifetime="28800" timeout="3600" relayState="ss:mem" checkAddress="false" handlerSSL="true"
              cookieProps="https" redirectLimit="exact">
      <SSO ECP="true" discoveryProtocol="SAMLDS" discoveryURL="@DISCOVERY@">SAML2</SSO>
      <Handler type="MetadataGenerator" Location="/Metadata" signing="false"/>
    </Sessions>
    @METADATA@
    <AttributeExtractor type="XML" path="/etc/shibboleth/attribute-map.xml"/>
    <CredentialResolver type="File" key="@DIR@/saml.key" certificate="@DIR@/saml.pem"/>
  </ApplicationDefaults>
  <SecurityPolicyProvider type="XML" path="/etc/shibboleth/security-policy.xml"/>
  <ProtocolProvider type="XML" path="/etc/shibboleth/protocols.xml"/>
</SPConfig>
