//! Whether a domain's IdP has registered this gateway, for `fedav check`.

use super::explain::Finding;
use crate::base::address::{Address, Domain};
use crate::federation::login::IdpSession;
use crate::federation::login::reception::{Reception, reception};
use crate::federation::{Federation, TrustedIdp};

impl Federation {
    /// A finding, and a warning if it leaves something open.
    pub(crate) async fn check_registration(
        &self,
        idp: &TrustedIdp,
        domain: &Domain,
    ) -> (Finding, Option<String>) {
        let (setup, entity_id) = (self.setup.load_full(), &idp.metadata.entity_id);
        let asking = async {
            // A session needs an address, which is never sent.
            let address = Address::parse(&format!("nobody@{domain}"))?;
            let settings = setup.provider.settings.login_settings(entity_id);
            let session = IdpSession::new(idp.metadata.clone(), setup.outbound.clone(), address, settings);
            reception(&setup.provider, &session).await.map_err(|error| error.to_string())
        };
        let knows = Ok(format!("{entity_id} knows this gateway"));
        match asking.await {
            Ok(Reception::Asks) => (knows, None),
            Ok(Reception::BrowserOnly(why)) => {
                (knows, Some(format!("its users can mount only with app passwords, since {why}")))
            }
            Ok(Reception::Guarded) => (
                Ok(format!("{entity_id} asks for a password")),
                Some(
                    "it may ask that for any service, so only a login shows whether it knows this gateway"
                        .into(),
                ),
            ),
            Ok(Reception::Refuses(what)) => {
                let own = setup.provider.entity_id();
                let advice = "have it register what `fedav metadata` prints";
                (Err(format!("{entity_id} seems not to know {own}: it {what}; {advice}")), None)
            }
            Err(cause) => (Err(cause), None),
        }
    }
}
