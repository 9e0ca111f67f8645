/** The build inlines a `.lua` file as its text. */
declare module '*.lua' {
  const text: string;
  export default text;
}
