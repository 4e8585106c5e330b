/**
 * Escapes control characters, so that untrusted text, such as a record or a group id, cannot send commands to a
 * terminal or be displayed as something else.
 */

/** The C0, DEL and C1 controls, the bidirectional controls, and Unicode's line and paragraph separators. */
const CONTROLS = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;

const SHORT_ESCAPES: Readonly<Record<string, string>> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** Escapes one field. Line breaks and tabs are escaped too, so that the field cannot forge a row or a column. */
export function escapeControls(text: string): string {
  return text.replace(CONTROLS, (control) => {
    const code = control.charCodeAt(0);
    return SHORT_ESCAPES[control] ?? (code > 0xff ? `\\u${hex(code, 4)}` : `\\x${hex(code, 2)}`);
  });
}

/** Escapes a message, but keeps its line breaks. */
export function escapeLines(text: string): string {
  return text.split('\n').map(escapeControls).join('\n');
}

/** Escapes JSON text without changing its value. The text must not be indented. */
export function escapeJson(json: string): string {
  return json.replace(CONTROLS, (control) => `\\u${hex(control.charCodeAt(0), 4)}`);
}

function hex(code: number, digits: number): string {
  return code.toString(16).padStart(digits, '0');
}
