//! Marks the work of a change, whose look-ups outwait a store's throttling as the change itself does.

tokio::task_local! {
    static PATIENT: bool;
}

pub(crate) async fn patiently<T>(work: impl Future<Output = T>) -> T {
    PATIENT.scope(true, work).await
}

/// For work that goes to a task of its own.
pub(super) fn as_patiently<T>(work: impl Future<Output = T>) -> impl Future<Output = T> {
    PATIENT.scope(is_patient(), work)
}

pub(super) fn is_patient() -> bool {
    PATIENT.try_get().unwrap_or(false)
}
