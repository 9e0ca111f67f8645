// Configures `vite preview`, which serves the built site. Without `appType`, it would answer every
// unknown address with the front page.
export default { root: import.meta.dirname, appType: 'mpa' };
