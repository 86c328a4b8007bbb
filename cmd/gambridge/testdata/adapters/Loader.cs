using System;
using System.IO;
using System.Reflection;
using System.Runtime.InteropServices;

// Calls the adapter by reflection, with the signature that GAM asks for.
static class Loader
{
    [DllImport("libc")]
    static extern void _exit(int status);

    static void Main(string[] args)
    {
        Type adapter = Assembly.LoadFrom(args[0]).GetType("GamBridge.GamBridgeLogin");
        object[] values = { new StreamReader(Console.OpenStandardInput()).ReadToEnd(), null };
        adapter.GetMethod("execute", new[] { typeof(string), typeof(string).MakeByRefType() }).Invoke(Activator.CreateInstance(adapter), values);
        using (var output = new StreamWriter(Console.OpenStandardOutput()))
        {
            output.Write(values[1]);
        }
        _exit(0); // This skips Mono's own shutdown, which waits for its network threads and can hang.
    }
}
