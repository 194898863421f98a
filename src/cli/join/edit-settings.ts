// Puts the settings of a join into a configuration that exists, and keeps its other settings and its comments.
import { dirname } from 'node:path';
import { isMap, parseDocument } from 'yaml';
import { parsePlainJson } from '../../config/json.js';
import { parseSettings } from '../../config/parse.js';
import { renderConfiguration } from '../../config/template.js';
import { readTextFile } from '../../config/text-file.js';
import { messageOf, UsageError } from '../../protocol/errors.js';
import { type Fields, isFields } from '../../util/value.js';
import { HEADINGS } from '../initial-files.js';

/** The new text of the file. `changes` has values and sections of values, in which undefined removes a key. */
export function editedSettings(file: string, changes: Fields): string {
  const text = readTextFile(file);
  try {
    const document = parseDocument(text, { merge: true });
    for (const [name, value] of Object.entries(changes)) {
      if (!isFields(value)) document.set(name, value);
      else if (!isMap(document.get(name))) document.set(name, document.createNode(value));
      else
        for (const [key, member] of Object.entries(value))
          if (member === undefined) document.deleteIn([name, key]);
          else document.setIn([name, key], member);
    }
    // A file that is still as `postern init` wrote it is written anew, with each setting beside its description.
    const original: unknown = parseDocument(text).toJS();
    const edited =
      parsePlainJson(text) !== undefined
        ? `${JSON.stringify(document, null, 2)}\n`
        : renderConfiguration(HEADINGS.mn, original) === text
          ? renderConfiguration(HEADINGS.mn, document.toJS())
          : withCommentsAsIn(text, document.toString({ lineWidth: 0, flowCollectionPadding: false }));
    parseSettings(parseDocument(edited, { merge: true }).toJS(), dirname(file));
    return edited;
  } catch (error) {
    throw new UsageError(`${file} cannot take the settings of the join: ${messageOf(error)}`);
  }
}

/** The library indents some comments anew, and a setting in one would then belong to another section. */
function withCommentsAsIn(original: string, edited: string): string {
  const comments = original.split('\n').filter((line) => line.trimStart().startsWith('#'));
  const restore = (line: string): string => {
    const index = comments.findIndex((each) => each.trim() === line.trim());
    return index === -1 ? line : (comments.splice(index, 1)[0] ?? line);
  };
  return edited.split('\n').map(restore).join('\n');
}
