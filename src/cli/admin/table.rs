//! JSON rows as a table for a terminal.

use serde_json::Value;

use crate::base::time;
use crate::cli::terminal::printable;

const TIMES: [&str; 5] = ["started", "last_used", "ends", "signed_in", "first_tried"];

/// `found` is one row, or an array of them.
pub(super) fn render(found: &Value, columns: &[&str]) -> String {
    if columns.is_empty() {
        return facts(found, "");
    }
    let rows = found.as_array().map_or(std::slice::from_ref(found), Vec::as_slice);
    let heading: Vec<_> = columns.iter().map(|column| column.replace('_', " ").to_uppercase()).collect();
    let mut lines = vec![heading];
    lines.extend(rows.iter().map(|row| columns.iter().map(|column| cell(column, &row[column])).collect()));
    let width =
        |column: usize| lines.iter().map(|line| line[column].chars().count()).max().unwrap_or(0).min(60);
    let widths: Vec<_> = (0..columns.len()).map(width).collect();
    let mut table = String::new();
    for line in &lines {
        let cells: Vec<_> = line.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        table.push_str(cells.join("  ").trim_end());
        table.push('\n');
    }
    table
}

/// A line for each field, with those of nested objects indented.
fn facts(object: &Value, indent: &str) -> String {
    let fact = |(name, value): (&String, &Value)| {
        let (label, deeper) =
            (format!("{indent}{}:", printable(&name.replace('_', " "))), format!("{indent}  "));
        match value {
            Value::Object(_) => format!("{label}\n{}", facts(value, &deeper)),
            Value::Array(items) if items.iter().any(Value::is_object) => {
                let item = |item| format!("{deeper}- {}", facts(item, &format!("{deeper}  ")).trim_start());
                format!("{label}\n{}", items.iter().map(item).collect::<String>())
            }
            _ => format!("{}\n", format!("{label} {}", cell(name, value)).trim_end()),
        }
    };
    object.as_object().into_iter().flatten().map(fact).collect()
}

fn cell(column: &str, value: &Value) -> String {
    match value {
        Value::Null => "-".into(),
        Value::Bool(holds) => if *holds { "yes" } else { "no" }.into(),
        Value::Number(number) => number
            .as_i64()
            .filter(|_| TIMES.contains(&column))
            .map_or_else(|| number.to_string(), time::readable),
        Value::String(text) => printable(text),
        Value::Array(items) => items.iter().map(|item| cell(column, item)).collect::<Vec<_>>().join(", "),
        Value::Object(_) if value["manager"] == true => format!("{} (manager)", cell(column, &value["id"])),
        Value::Object(_) if value["left"] == true => format!("{} (left)", cell(column, &value["id"])),
        Value::Object(_) => cell(column, &value["id"]),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    #[test]
    fn columns_line_up_and_control_characters_are_replaced() {
        let rows = json!([{ "name": "ä\u{1b}[2J", "ends": 86_400 }, { "name": "b" }]);
        let table = "NAME   ENDS\nä\u{FFFD}[2J  1970-01-02 00:00:00 UTC\nb      -\n";
        assert_eq!(super::render(&rows, &["name", "ends"]), table);
    }
}
