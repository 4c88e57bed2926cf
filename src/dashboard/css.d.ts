// A module imports its styles, and esbuild gathers them into `app.css`.
declare module '*.css';
