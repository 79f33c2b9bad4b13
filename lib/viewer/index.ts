import '../install';

export { createViewer, type Viewer, type ViewerOptions } from './viewer';
