/**
 * A web page on the history.
 *
 * @module typeorm-rowkit/viewer
 */

import '../install';

export { createViewer, type Viewer, type ViewerOptions, type ViewerUndoOptions } from './viewer';
