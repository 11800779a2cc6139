//! Suspending and retiring people.

use futures::future::OptionFuture;
use serde_json::{Value, json};

use super::administration::known;
use crate::access::{Access, AccessError, Result};
use crate::config::subject::USER_PREFIX;
use crate::state::people::{self, OPERATOR, PersonRecord, retirement};
use crate::state::properties;

impl Access {
    pub(crate) async fn suspend(&self, address: &str, suspended: bool) -> Result<Value> {
        let (mut change, record) = self.begin_on(&self.id_of(address).await?).await?;
        let mut changed = 0;
        // An older record may have app passwords. It may also be someone else's, so it is not resumed.
        let older = if suspended { people::superseded_by(&mut change, &record).await? } else { Vec::new() };
        for record in older.into_iter().chain([record.clone()]) {
            changed += usize::from(record.suspended != suspended);
            people::put(&mut change, &PersonRecord { suspended, ..record }).await?;
        }
        self.publish(change).await?;
        let event = if suspended { "suspend" } else { "resume" };
        tracing::info!(target: "audit", event, user = OPERATOR, person = record.id);
        Ok(json!({ "id": record.id, "suspended": suspended, "changed": changed }))
    }

    /// No file is touched: the id is never given again, so its homes are out of everyone's reach but the heir's.
    pub(crate) async fn retire(&self, address: &str, heir: Option<&str>) -> Result<Value> {
        let heir = OptionFuture::from(heir.map(|heir| self.id_of(heir))).await.transpose()?;
        let (id, mut tx) = (self.id_of(address).await?, self.db.snapshot().await?);
        if let Some(heir) = &heir {
            known(&mut tx, heir).await?;
        }
        let addresses = people::with_id(&mut tx, &id).await?.map(|it| it.addresses());
        let address = address.strip_prefix(USER_PREFIX).unwrap_or(address);
        let is_retired =
            people::is_retired(&mut tx, address).await? && (id != address || addresses.is_none());
        let home_ids = match addresses {
            Some(addresses) => people::home_ids(&mut tx, &addresses).await?,
            None => vec![id.clone()],
        };
        drop(tx);
        // Repeating the command must not retire the address's next holder, nor give away the wrong home.
        if is_retired && (heir.is_none() || id != address) {
            let now =
                if id == address { String::new() } else { format!("; whoever has that address now is {id}") };
            return Err(AccessError::Conflict(format!("{address} is retired already{now}")));
        }
        if heir.as_ref() == Some(&id) {
            return Err(AccessError::Invalid("the home must go to someone else".into()));
        }
        let homes = self.all_homes(&home_ids).await?;
        if is_retired && homes.is_empty() {
            return Err(AccessError::Conflict(format!("{id} is retired already, and is the id of no home")));
        }
        let mut report = json!({});
        if !is_retired {
            let (mut change, record) = self.begin_on(&id).await?;
            let superseded = people::superseded_by(&mut change, &record).await?;
            report = json!(retirement::retire(&mut change, &id, &record.addresses()).await?);
            // Such a record may be an earlier holder's, so its home is only set aside.
            for older in superseded {
                report["superseded"][&older.id] =
                    json!(retirement::retire(&mut change, &older.id, &older.addresses()).await?);
            }
            // A home's time is noted under its owner's id.
            properties::undate_folders(&mut change, &self.home_objects(&home_ids)).await?;
            self.publish(change).await?;
            tracing::info!(target: "audit", event = "retire", user = OPERATOR, person = id, heir);
            report["still_in_configuration"] = self.configured(&record.addresses());
        }
        report["homes"] = self.hand_over(&homes, heir.as_deref()).await?.into();
        (report["id"], report["home_to"]) = (id.into(), heir.into());
        Ok(report)
    }
}
